// What the map says of a place: its estimate, and what was measured and heard there.

import { MEASURED } from "../shared/estimate.js";
import { duration, several } from "./wording.js";

/** @typedef {"day" | "evening" | "night" | "all"} Hours */
/** @typedef {{people: number, sources: Record<string, number>, pleasantness: number | null, raters: number}} Heard */
/**
 * @typedef {object} Cell
 * @property {string} h3
 * @property {number} contributors
 * @property {number} seconds
 * @property {number} level_db
 * @property {number} level_sd_db
 * @property {number[]} period_db
 * @property {number[]} period_sd_db
 * @property {string[]} thin_periods
 * @property {number} laeq_db
 * @property {number | null} lday_db
 * @property {number | null} levening_db
 * @property {number | null} lnight_db
 * @property {number | null} lden_db
 * @property {Heard} [heard]
 */

export const WHEN = { all: "", day: " by day", evening: " in the evening", night: " at night" };
const LIST = new Intl.ListFormat("en-GB");

export const people = (/** @type {number} */ count) => several(count, "person", "people");

/** @param {Heard | null | undefined} heard Of a cell or of the whole town, if enough people said so. */
export function whatWasHeard(heard) {
  if (!heard) return "";
  const named = Object.entries(heard.sources).map(([source, count]) => `${source.replace("_", " ")} (${count})`);
  const sources = named.length ? ` Heard, of ${people(heard.people)} who answered: ${named.join(", ")}.` : "";
  if (heard.pleasantness === null) return sources;
  return `${sources} Pleasantness: ${Math.round(heard.pleasantness)} out of 100, from ${people(heard.raters)}.`;
}

/**
 * @param {number} levelDb
 * @param {number} sdDb
 */
export const estimated = (levelDb, sdDb) => `${levelDb.toFixed(1)} ± ${sdDb.toFixed(1)} dB`;

/**
 * @param {number} levelDb
 * @param {number} sdDb
 * @param {Hours} hours
 */
export const usually = (levelDb, sdDb, hours) => `Usually ${estimated(levelDb, sdDb)}${WHEN[hours]}.`;

/**
 * @param {Cell} cell
 * @param {Hours} hours
 */
export function whatWasMeasured(cell, hours) {
  const levelDb = cell[MEASURED[hours]];
  const level = levelDb === null ? `nothing${WHEN[hours]}` : `${levelDb.toFixed(1)} dB${WHEN[hours]}`;
  const lden = cell.lden_db === null ? tooLittle(cell) : `Lden is ${cell.lden_db.toFixed(1)} dB.`;
  return `Measured in this cell: ${level}. In all, ${people(cell.contributors)} measured for ${duration(cell.seconds)}. ${lden}${whatWasHeard(cell.heard)}`;
}

/** @param {Cell} cell */
export function tooLittle({ thin_periods: thin }) {
  return thin.length ? `Too little data for the ${LIST.format(thin)}, so no Lden.` : "";
}
