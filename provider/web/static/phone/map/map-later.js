// The map tab's code is not needed to join or to measure, so it comes later: on `load`, or when the tab is opened.

import { steadyS } from "../clock.js";
import { byId, write } from "../screen.js";
import { PROBLEMS } from "../wording.js";
import { t } from "../words.js";

const TRY_AGAIN_S = 2;

/** @param {Parameters<typeof import("./map-view.js").mapView>} given */
export function mapLater(...given) {
  const tab = /** @type {HTMLElement} */ (byId("map"));
  /** @type {(() => void) | undefined} */
  let drawMap;
  let dueAt = 0;
  let words = [t("lease.opening"), ""];

  async function load() {
    if (steadyS() < dueAt) return;
    dueAt = Infinity;
    // A browser may never ask again for a module that once failed, so first see that there is signal.
    const isThere = await fetch("/static/phone/map/map-view.js").then((response) => response.ok, () => false);
    const code = isThere && (await import("./map-view.js").catch(() => null));
    if (code) return void (drawMap = code.mapView(...given));
    words = [t("lease.waiting"), isThere ? PROBLEMS.noServer : t("lease.opensItself")];
    dueAt = steadyS() + TRY_AGAIN_S;
  }

  function draw() {
    /** @type {HTMLElement} */ (byId("map-tools")).inert = !drawMap;
    if (drawMap) return drawMap();
    if (tab.hidden) return;
    load();
    write("lease-source", words[0]);
    write("lease-detail", words[1]);
  }

  return { load, draw };
}
