// Code that is not needed to join or to measure. It comes later, but before the signal may go.

import { steadyS } from "./clock.js";
import { byId, write } from "./screen.js";
import { PROBLEMS } from "./wording.js";
import { t } from "./words.js";

const TRY_AGAIN_S = 2;

/**
 * Gives what to call whenever the module is wanted. It is fetched once, and again only after a failure.
 * @param {string} path From this folder.
 * @param {(code: any) => void} arrived
 * @param {(hasSignal: boolean) => void} [failed]
 */
function loader(path, arrived, failed) {
  const url = new URL(path, import.meta.url).href;
  let dueAt = 0;
  return async function load() {
    if (steadyS() < dueAt) return;
    dueAt = Infinity;
    // A browser may never ask again for a module that once failed, so first see that there is signal.
    const isThere = await fetch(url).then((response) => response.ok, () => false);
    const code = isThere && (await import(url).catch(() => null));
    if (code) return arrived(code);
    failed?.(isThere);
    dueAt = steadyS() + TRY_AGAIN_S;
  };
}

/** @type {typeof import("./walks/heard-view.js") | null} */
let tagging = null;
const loadTagging = loader("walks/heard-view.js", (code) => (tagging = code));

/** Null until it has come. */
export function taggingCode() {
  loadTagging();
  return tagging;
}

/**
 * The map tab, whose code comes on `load` or when the tab is opened.
 * @param {Parameters<typeof import("./map/map-view.js").mapView>} given
 */
export function mapLater(...given) {
  const tab = /** @type {HTMLElement} */ (byId("map"));
  /** @type {(() => void) | undefined} */
  let drawMap;
  let words = [t("lease.opening"), ""];
  const load = loader(
    "map/map-view.js",
    (/** @type {typeof import("./map/map-view.js")} */ code) => (drawMap = code.mapView(...given)),
    (hasSignal) => (words = [t("lease.waiting"), hasSignal ? PROBLEMS.noServer : t("lease.opensItself")]),
  );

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
