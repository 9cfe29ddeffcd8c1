// The Walks tab: totals, the history, and a map of the person's own cells. None of it costs map time.

import { CellMap } from "../../shared/cell-map.js";
import { legend } from "../../shared/palette.js";
import { steadyS } from "../clock.js";
import { RETRY_S } from "./own-walks.js";
import { byId, write } from "../screen.js";
import { overlap, withUnsent } from "./unsent-walks.js";
import { basisOf, decibels, element, figures, isRide, WalkCard } from "./walk-card.js";
import { date, days, duration, number, roughly, t } from "../words.js";

/** @typedef {import("./unsent-walks.js").Walk} Walk */
/** @typedef {import("./walk-card.js").WalkParts} WalkParts */

/** @type {Intl.DateTimeFormatOptions} */
const WHEN = { weekday: "short", day: "numeric", month: "short", hour: "numeric", minute: "2-digit" };

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (byId(id));

/**
 * @param {Walk} walk
 * @param {WalkParts} parts
 */
function noteOn(walk, { walks: { underWay } }) {
  const notes = [
    duration(walk.measured_s),
    underWay && overlap(underWay, walk) ? t("walks.underWay") : walk.new_places === undefined && t("walks.unsent"),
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
  const mark = parts.walks.latest("marks", walk);
  if (mark) walk.off_map = mark.off_map ? "all" : "none";
  const note = element("span", "faint", noteOn(walk, parts));
  const heading = element("span", "", element("span", "", date(walk.start, WHEN)), note);
  const details = element("details", "card", element("summary", "", heading, decibels(walk.laeq_db)));
  /** @type {WalkCard | undefined} */
  let card;

  function draw() {
    if (!details.open) return;
    if (!card) details.append((card = new WalkCard(walk, parts)).element);
    card.draw();
    note.textContent = noteOn(card.walk, parts);
  }

  details.ontoggle = draw;
  return { details, draw };
}

/**
 * The server's totals, with what the list has more than its first page of walks.
 * @param {{totals: Record<string, number>, walks: Walk[]}} stored
 * @param {Walk[]} listed
 */
function totalsOf({ totals, walks }, listed) {
  /** @param {(walks: Walk[]) => number} figure */
  const more = (figure) => figure(listed) - figure(walks);
  const measuredS = totals.measured_s + more((some) => some.reduce((sum, walk) => sum + walk.measured_s, 0));
  const dayCount = totals.days + more((some) => new Set(some.map((walk) => date(walk.start, { dateStyle: "short" }))).size);
  return figures([
    [t("walks.count"), number(totals.walks + more((some) => some.length))],
    [t("walks.measured"), duration(measuredS)],
    [t("walks.days"), number(dayCount)],
    [t("walks.places"), number(totals.places)],
  ]);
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
  let [isListed, isListing, isWhole, hasUnsent, wasUnderWay] = [false, false, false, false, false];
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
    return { totals, walks: /** @type {Walk[]} */ (found).map((walk) => ({ ...walk, ...correction })) };
  }

  async function list() {
    const readings = await walks.unsent();
    const found = walks.canAsk ? await stored().catch(() => null) : null;
    if (!found) next = null;
    const listed = withUnsent(found?.walks ?? [], readings, walks.spans, calibration.correction);
    [lines, isWhole, hasUnsent] = [[], found !== null, listed.some((walk) => walk.new_places === undefined)];
    part("walk-totals").replaceChildren(...(found ? totalsOf(found, listed) : []));
    part("walk-totals").hidden = !found || !listed.length;
    places.hidden = !found?.totals.places;
    part("walk-list").replaceChildren();
    append(listed);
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
      append(more.walks);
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
    const isBehind = !isWhole || (wasUnderWay ? !walks.underWay : hasUnsent && !outbox.size);
    const canFill = walks.canAsk && isBehind && steadyS() >= dueAt;
    if (isListing || (isListed && (!canFill || lines.some((line) => line.details.open)))) return;
    isListing = isListed = true;
    wasUnderWay = walks.underWay !== null;
    dueAt = walks.canAsk ? steadyS() + RETRY_S : 0;
    list().finally(() => (isListing = false));
  };
}
