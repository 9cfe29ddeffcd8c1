// Stations: one at a time, with its plots and whether it may be published.

import { attempt, fill, make, withCode } from "./elements.js";
import { get, newest, post } from "./provider.js";

/** @typedef {{user: string, is_public: boolean, trust: number, lat: number, lon: number, html: string}} Station */

// Its figures move by the hour.
const REFRESH_MS = 60_000;

/**
 * Fills an empty section, which stays hidden in a trial with no station, and returns what refreshes it.
 * @param {HTMLElement} section
 * @param {(work: Promise<unknown>) => Promise<void>} report
 * @returns {() => Promise<void>}
 */
export function stationsView(section, report) {
  const choice = make("select", { ariaLabel: "Station" });
  const mark = make("button", {});
  const [about, more, plots] = [make("p", { role: "status" }), make("p", { className: "faint" }), make("div", {})];
  const bar = make("div", { className: "bar" }, make("h2", {}, "Stations"), choice, mark);
  section.append(bar, make("p", { className: "error", role: "alert" }), about, plots, more);
  more.append(...withCode("There are more stations than this list holds. `hubbub stations` has them all."));
  /** @type {Station | undefined} */
  let shown;
  let dueAt = 0;

  const open = newest(
    () => post("api/station", { user: choice.value }),
    (/** @type {Station} */ station) => {
      // The provider's template has escaped every value.
      if (station.html !== shown?.html) plots.innerHTML = station.html;
      shown = station;
      mark.textContent = station.is_public ? "Make it private" : "Make it public";
      const state = station.is_public
        ? "It is public: `hubbub publish` shows its place and these figures, without its name."
        : "It is private. A public station shows where it stands and when it is quiet, so ask its owner first.";
      const doubt = station.trust < 1 ? " Its trust is below 1; its card under Participants says why." : "";
      about.replaceChildren(...withCode(`${station.user} stands at ${station.lat.toFixed(4)}, ${station.lon.toFixed(4)}. ${state}${doubt}`));
    },
  );
  choice.onchange = () => report(open());
  mark.onclick = () =>
    attempt(section, async () => {
      await post("api/public-station", { user: shown?.user, is_public: !shown?.is_public });
      await open();
    });

  return async function refresh() {
    if (performance.now() < dueAt) return;
    dueAt = performance.now() + REFRESH_MS;
    /** @type {{stations: {user: string, is_silent: boolean}[], has_more: boolean}} */
    const { stations, has_more: hasMore } = await get("api/stations");
    const chosen = choice.value;
    const options = stations.map(({ user, is_silent: isSilent }) => new Option(isSilent ? `${user} (silent)` : user, user));
    fill(choice, options);
    if (stations.some(({ user }) => user === chosen)) choice.value = chosen;
    more.hidden = !hasMore;
    if (stations.length) await open();
    section.hidden = !stations.length;
  };
}
