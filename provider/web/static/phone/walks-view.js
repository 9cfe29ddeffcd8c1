// The Walks tab: totals, the history, and a map of the person's own cells. None of it costs map time.

import { CellMap } from "../shared/cell-map.js";
import { legend } from "../shared/palette.js";
import { steadyS } from "./clock.js";
import { RETRY_S } from "./own-walks.js";
import { byId, write } from "./screen.js";
import { walksOf } from "./unsent-walks.js";
import { basisOf, decibels, element, figures, isRide, WalkCard } from "./walk-card.js";
import { date, days, duration, number, roughly, t } from "./words.js";

/** @typedef {import("./unsent-walks.js").Walk} Walk */
/** @typedef {import("./walk-card.js").WalkParts} WalkParts */

/** @type {Intl.DateTimeFormatOptions} */
const WHEN = { weekday: "short", day: "numeric", month: "short", hour: "numeric", minute: "2-digit" };

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (byId(id));

/** @param {Walk} walk */
function noteOn(walk) {
  const notes = [
    duration(walk.measured_s),
    walk.new_places === undefined && t("walks.unsent"),
    isRide(walk) && t("walks.ride"),
    walk.off_map === "all" ? t("walks.marked") : walk.new_places && t("walks.newPlaces", { count: walk.new_places }),
  ];
  return notes.filter(Boolean).join(" · ");
}

/**
 * A line of the history, which opens on the walk's card.
 * @param {Walk} walk
 * @param {WalkParts} parts
 */
function lineFor(walk, parts) {
  const unsentMark = parts.walks.unsentMark(walk);
  if (unsentMark) walk.off_map = unsentMark.off_map ? "all" : "none";
  const note = element("span", "faint", noteOn(walk));
  const heading = element("span", "", element("span", "", date(walk.start, WHEN)), note);
  const details = element("details", "card", element("summary", "", heading, decibels(walk.laeq_db)));
  /** @type {WalkCard | undefined} */
  let card;

  function draw() {
    if (!details.open) return;
    if (!card) details.append((card = new WalkCard(walk, parts)).element);
    card.draw();
    note.textContent = noteOn(card.walk);
  }

  details.ontoggle = draw;
  return { details, draw };
}

/**
 * The map's libraries load only if it is opened.
 * @param {WalkParts} parts
 */
function placesMap({ config, walks }) {
  const details = /** @type {HTMLDetailsElement} */ (byId("own-places"));
  /** @type {CellMap | undefined} */
  let map;
  /** @param {{laeq_db: number, measured_s: number, off_map: boolean}} cell */
  const describe = (cell) =>
    [decibels(cell.laeq_db), roughly(cell.measured_s), cell.off_map && t("walks.marked")].filter(Boolean).join(" · ");

  async function show() {
    const answer = await walks.get("cells");
    map ??= await CellMap.create(part("own-canvas"), config, { zoomInTitle: t("map.zoomIn"), zoomOutTitle: t("map.zoomOut") });
    map.leaflet.invalidateSize().closePopup();
    map.show(answer.cells, describe);
    map.fitCells();
    const latest = answer.truncated ? t("walks.latestPlaces", { count: answer.cells.length }) : "";
    write("own-state", `${latest} ${basisOf(answer)}`);
  }

  part("own-canvas").after(legend(t("level.legend")));
  details.ontoggle = () => details.open && show().catch(() => write("own-state", t("walks.unreachable")));
  return details;
}

/** @param {WalkParts} parts */
export function walksView(parts) {
  const { calibration, config, outbox, walks } = parts;
  const places = placesMap(parts);
  /** @type {ReturnType<typeof lineFor>[]} */
  let lines = [];
  /** @type {number | null} */
  let next = null;
  let [isListed, isListing, isWhole, hasUnsent] = [false, false, false, false];
  let dueAt = 0;

  /** @param {Walk[]} more */
  function append(more) {
    const added = more.map((walk) => lineFor(walk, parts));
    lines.push(...added);
    part("walk-list").append(...added.map((line) => line.details));
    part("earlier-walks").hidden = next === null;
  }

  /** @param {Record<string, number>} query */
  async function stored(query = {}) {
    const { walks: found, totals, next: before, ...correction } = await walks.get("walks", query);
    next = before;
    const rows = figures([
      [t("walks.count"), number(totals.walks)],
      [t("walks.measured"), roughly(totals.measured_s)],
      [t("walks.days"), number(totals.days)],
      [t("walks.places"), number(totals.places)],
    ]);
    part("walk-totals").replaceChildren(...rows);
    part("walk-totals").hidden = !totals.walks;
    places.hidden = !totals.places;
    return /** @type {Walk[]} */ (found).map((walk) => ({ ...walk, ...correction }));
  }

  async function list() {
    const unsent = walksOf(await walks.unsent(), calibration.correction);
    const found = walks.canAsk ? await stored().catch(() => null) : null;
    if (!found) next = null;
    [lines, isWhole, hasUnsent] = [[], found !== null, unsent.length > 0];
    part("walk-list").replaceChildren();
    append([...unsent, ...(found ?? [])]);
    const keptDays = config.retention_days;
    const kept = keptDays === "forever" ? "" : t("walks.kept", { duration: days(keptDays) });
    write("walks-state", !found ? t("walks.unreachable") : lines.length ? kept : t("walks.none"));
  }

  part("earlier-walks").onclick = async () => {
    const [before, shown] = [next, lines];
    if (before === null) return;
    next = null;
    try {
      const more = await stored({ before });
      if (shown !== lines) return;
      const first = lines.length;
      append(more);
      lines[first]?.details.querySelector("summary")?.focus();
    } catch {
      next = before;
      write("walks-state", t("walks.unreachable"));
    }
  };

  return function draw() {
    if (part("walks").hidden) {
      isListed = places.open = false;
      return;
    }
    for (const line of lines) line.draw();
    // The list is made when the tab opens. It is made again only to fill in what was missing.
    const canFill = walks.canAsk && (!isWhole || (hasUnsent && !outbox.size)) && steadyS() >= dueAt;
    if (isListing || (isListed && (!canFill || lines.some((line) => line.details.open)))) return;
    isListing = isListed = true;
    dueAt = walks.canAsk ? steadyS() + RETRY_S : 0;
    list().finally(() => (isListing = false));
  };
}
