// For the owner of a fixed node: its table and plots, which cost no map time.

import { steadyS } from "../clock.js";
import { askServer } from "../privacy/privacy-view.js";
import { byId, write } from "../screen.js";
import { FILES, t } from "../words.js";

const [REFRESH_S, RETRY_S] = [300, 10];

/** @param {{login: object, study: import("../study/study.js").Study, walks: import("./own-walks.js").OwnWalks}} parts */
export function stationView({ login, study, walks }) {
  const [card, plots] = ["station", "station-plots"].map((id) => /** @type {HTMLElement} */ (byId(id)));
  const style = Object.assign(document.createElement("link"), { rel: "stylesheet", href: "/static/shared/station.css" });
  let dueAt = 0;

  async function refresh() {
    const response = await askServer(login, "GET", `/me/station?${new URLSearchParams({ languages: FILES.join() })}`);
    /** @type {{html: string | null, is_public: boolean}} */
    const { html, is_public: isPublic } = await response.json();
    if (!style.isConnected) document.head.append(style);
    // The provider's template has escaped every value.
    plots.innerHTML = html ?? "";
    const audience = isPublic ? t("station.isPublic") : t("station.isPrivate");
    write("station-note", html ? audience : t("station.notYet"));
    card.hidden = false;
  }

  return function draw() {
    if (!study.own?.is_node || !walks.canAsk || steadyS() < dueAt) return;
    dueAt = steadyS() + REFRESH_S;
    refresh().catch(() => (dueAt = steadyS() + RETRY_S));
  };
}
