// Which ground the map shows and asks for, and which cell is the quietest. It touches no page.

import { estimateOf, MEASURED } from "../../shared/estimate.js";

/** @typedef {{lat: number, lon: number}} Place */
/** @typedef {[west: number, south: number, east: number, north: number]} Box */

// A request names whole squares of about 2 km, so its centre does not say where the phone is.
const GRID_DEGREES = 0.02;
// About a quarter of an hour's walk.
export const NEAR_M = 1000;

/**
 * @param {Box} box
 * @returns {Box}
 */
export function wholeSquares([west, south, east, north]) {
  const down = (/** @type {number} */ degrees) => Math.floor(degrees / GRID_DEGREES) * GRID_DEGREES;
  const up = (/** @type {number} */ degrees) => -down(-degrees);
  return [down(west), Math.max(-90, down(south)), up(east), Math.min(90, up(north))];
}

/**
 * The `bbox` to ask for, or none for a view of half the world.
 * @param {Box} view
 */
export function requestFor(view) {
  if (view[2] - view[0] > 180) return undefined;
  const wrap = (/** @type {number} */ lon) => ((((lon + 180) % 360) + 360) % 360) - 180;
  const [west, south, east, north] = wholeSquares(view);
  return [wrap(west), south, wrap(east), north].map((degrees) => Number(degrees.toFixed(2)));
}

/**
 * The cells with their estimate for some hours as `laeq_db`, and what was measured then as `measured_db`.
 * An older provider sends no estimate, so its cells show what was measured, if anything was.
 * @template {Parameters<typeof estimateOf>[0] & Record<string, unknown>} Cell
 * @param {Cell[]} cells
 * @param {keyof typeof MEASURED} hours
 */
export function inPeriod(cells, hours) {
  return cells.flatMap((cell) => {
    const measuredDb = cell[MEASURED[hours]] ?? null;
    if (Number.isFinite(cell.level_db)) return [{ ...cell, ...estimateOf(cell, hours), measured_db: measuredDb }];
    return measuredDb === null ? [] : [{ ...cell, laeq_db: measuredDb }];
  });
}

/**
 * Of cells that read the same to the decibel, the nearest.
 * @template {{laeq_db: number}} Cell
 * @param {Cell[]} cells
 * @param {(cell: Cell) => number} metresTo
 * @returns {Cell | undefined}
 */
export function quietestNear(cells, metresTo) {
  const near = cells.filter((cell) => metresTo(cell) <= NEAR_M);
  return near.sort((a, b) => Math.round(a.laeq_db) - Math.round(b.laeq_db) || metresTo(a) - metresTo(b))[0];
}
