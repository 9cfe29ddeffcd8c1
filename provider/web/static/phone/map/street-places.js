// Finding things among the streets: their levels, the quietest, one by its name, and a stand-in
// for an end of a route that must stay on the phone. It touches no page.

import { PERIODS } from "../../shared/estimate.js";
import { NEAR_M } from "./map-places.js";

/** @typedef {import("./map-places.js").Place} Place */
/** @typedef {import("../../shared/street-shapes.js").Spot} Spot */
/** @typedef {(from: Place, to: Place) => number} Metres */
/** @typedef {{version: number, stretch: number[], place: number[], louder_db: number[], level_db: number[][], sd_db: number[][], measured: number[][], h3: string[]}} Sent A reply's `streets`. */
/** @typedef {ReturnType<typeof byStretch>} Levels */

const MOST_NAMES = 6;

/**
 * Lists with an entry for each stretch. The level is NaN where none was sent.
 * @param {Sent | undefined} sent
 * @param {string} hours One of the periods, or "all".
 * @param {number} count
 */
export function byStretch(sent, hours, count) {
  const period = [...PERIODS, "all"].indexOf(hours);
  const [levelDb, sdDb, measured] = [new Float32Array(count).fill(NaN), new Float32Array(count), new Uint8Array(count)];
  /** @type {string[]} */
  const h3 = new Array(count);
  sent?.stretch.forEach((stretch, row) => {
    const place = sent.place[row];
    levelDb[stretch] = (sent.level_db[place][period] ?? NaN) + sent.louder_db[row];
    sdDb[stretch] = sent.sd_db[place][period];
    measured[stretch] = sent.measured[place][period];
    h3[stretch] = sent.h3[place];
  });
  return { level_db: levelDb, sd_db: sdDb, measured, h3 };
}

/**
 * Of those that score least, one with a name if any has one.
 * @param {Spot[]} spots
 * @param {(spot: Spot) => number} score
 * @returns {Spot | undefined}
 */
function best(spots, score) {
  const named = spots.filter((spot) => spot.name);
  let [found, least] = [spots[0], Infinity];
  for (const spot of named.length ? named : spots) {
    const scored = score(spot);
    if (scored < least) [found, least] = [spot, scored];
  }
  return found;
}

/**
 * Each counts as loud as it may well be, so a guess does not beat a street that is known to be as quiet.
 * Of those that tie to the decibel, the nearest.
 * @param {Spot[]} spots
 * @param {Levels} levels
 * @param {(spot: Spot) => number} metresTo
 */
export function quietestStreet(spots, { level_db: levelDb, sd_db: sdDb }, metresTo) {
  const near = spots.filter((spot) => !Number.isNaN(levelDb[spot.stretch]) && metresTo(spot) <= NEAR_M);
  return best(near, (spot) => Math.round(levelDb[spot.stretch] + sdDb[spot.stretch]) + metresTo(spot) / (NEAR_M + 1));
}

/**
 * Its words, without case, accents or punctuation.
 * @param {string} text
 */
function plain(text) {
  const bare = text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "");
  const letters = /** @type {Record<string, string>} */ ({ œ: "oe", æ: "ae", ß: "ss", ø: "o", ł: "l", đ: "d", ı: "i" });
  return bare.replace(/[œæßøłđı]/g, (letter) => letters[letter]).replace(/[^\p{L}\p{N}]+/gu, " ").trim();
}

/**
 * A search for the names that hold every word typed. Those in which they begin words come first, then the shortest.
 * @param {Spot[]} spots
 */
export function nameSearch(spots) {
  const names = [...new Set(spots.map((spot) => spot.name))].map((name) => ({ name, words: ` ${plain(name)}` }));
  return (/** @type {string} */ typed) => {
    const wanted = plain(typed).split(" ").filter(Boolean);
    const begun = (/** @type {string} */ words) => wanted.filter((word) => words.includes(` ${word}`)).length;
    const found = wanted.length ? names.filter(({ words }) => wanted.every((word) => words.includes(word))) : [];
    found.sort((a, b) => begun(b.words) - begun(a.words) || a.name.length - b.name.length);
    return found.slice(0, MOST_NAMES).map(({ name }) => name);
  };
}

/**
 * A circle that holds the quiet zone. It is the same for any zone of that size whose centre lies in the
 * same square of a fixed grid, so nothing that is worked out from it can tell more than the square.
 * @param {Place & {radius_m: number}} zone
 * @param {number} metresPerDegree
 */
export function veilOver({ lat, lon, radius_m: sideM }, metresPerDegree) {
  const middle = (/** @type {number} */ degrees, /** @type {number} */ step) => (Math.floor(degrees / step) + 0.5) * step;
  const step = sideM / metresPerDegree;
  const middleLat = middle(lat, step);
  return { lat: middleLat, lon: middle(lon, step / Math.cos((middleLat * Math.PI) / 180)), radius_m: sideM * (1 + Math.SQRT1_2) };
}

/**
 * A street just outside the veil, on the side of the route's other end.
 * @param {Spot[]} spots
 * @param {ReturnType<typeof veilOver>} veil
 * @param {Place} towards
 * @param {Metres} metres
 */
export function standIn(spots, veil, towards, metres) {
  const outside = spots.filter((spot) => metres(veil, spot) > veil.radius_m);
  return best(outside, (spot) => 2 * metres(veil, spot) + metres(spot, towards));
}

/**
 * @param {Spot[]} spots
 * @param {string} name
 * @param {(spot: Spot) => number} metresTo
 */
export function nearestOn(spots, name, metresTo) {
  return best(spots.filter((spot) => spot.name === name), metresTo);
}
