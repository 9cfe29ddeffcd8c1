// Asking for a quiet way or a loop, and keeping it on the phone for the walk.
//
// Invariant: an end in the quiet zone is never sent. Its stand-in is worked out from `veilOver` alone.

import { wallS } from "../clock.js";
import { distanceM, METRES_PER_DEGREE } from "../measuring/position.js";
import { askServer } from "../privacy/privacy-view.js";
import { nearestOn, standIn, veilOver } from "./street-places.js";
import { Problem } from "../wording.js";
import { linesOf } from "../words.js";

/** @typedef {import("./map-places.js").Place} Place */
/** @typedef {import("../../shared/street-shapes.js").Spot} Spot */
/** @typedef {{length_m: number, minutes: number, level_db?: number, bits?: number, geometry: {coordinates: [number, number][]}}} Line */
/**
 * @typedef {object} Route
 * @property {Record<string, Line>} lines By name: `quiet` and `shortest`, or `shortest` alone, or `loop`.
 * @property {string} chosen
 * @property {string} name Of the street that it leads to.
 * @property {"start" | "end" | null} moved The end that has a stand-in.
 * @property {number} made By the phone's clock.
 * @property {number} [saved_db]
 */

export const REFUSALS = linesOf("wayRefusal");
const KEPT_S = 6 * 3600;
const PATIENCE_MS = 20_000;
const RENEWED_WITHIN_MS = 1500;
const THERE_M = 30;

/** @param {Place} place */
const pair = ({ lat, lon }) => [lat, ((lon + 540) % 360) - 180].map((degrees) => Number(degrees.toFixed(5)));
/** @param {number} ms */
const after = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class QuietWay {
  #login;
  #memory;
  #zone;
  /** @type {Route | null} */
  #route;

  /**
   * @param {{login: {user: string, password: string}, zone: import("../privacy/quiet-zone.js").QuietZone}} parts
   * @param {import("../memory.js").Memory} memory
   */
  constructor({ login, zone }, memory) {
    this.#login = login;
    this.#memory = memory;
    this.#zone = zone;
    this.#route = memory.get("route");
  }

  get route() {
    if (this.#route && Math.abs(wallS() - this.#route.made) > KEPT_S) this.keep(null);
    return this.#route;
  }

  /** @param {Route | null} route */
  keep(route) {
    this.#memory.set("route", (this.#route = route));
  }

  /**
   * @param {Place} here
   * @param {{place?: Place, name: string}} goal Without a place, the nearest part of the street of that name.
   * @param {Spot[]} spots
   * @param {string} period
   */
  async findWay(here, { place, name }, spots, period) {
    const veil = this.#veil;
    const origin = veil && this.#zone.covers(here) ? veil : here;
    const there = place ?? nearestOn(spots, name, (spot) => distanceM(origin, spot));
    if (!there) throw new Problem(REFUSALS.far_from_end);
    if (distanceM(here, there) < THERE_M) throw new Problem(REFUSALS.there);
    const moved = origin === veil ? "start" : this.#zone.covers(there) ? "end" : null;
    const [from, to] = [moved === "start" ? this.#standIn(spots, there) : here, moved === "end" ? this.#standIn(spots, here) : there];
    const body = { from: pair(from), to: pair(to), period };
    // The request may fall between one lease and the next.
    const { shortest, quiet, same, saved_db } = await this.#ask("/me/route", body).catch(async (refusal) => {
      if (refusal.cause !== "no_time") throw refusal;
      await after(RENEWED_WITHIN_MS);
      return this.#ask("/me/route", body);
    });
    this.keep({ saved_db, lines: same ? { shortest } : { quiet, shortest }, chosen: same ? "shortest" : "quiet", name, moved, made: wallS() });
  }

  /**
   * @param {Place} here
   * @param {Spot[]} spots
   */
  async findLoop(here, spots) {
    const moved = this.#zone.covers(here) ? "start" : null;
    const loop = await this.#ask("/me/loop", { from: pair(moved ? this.#standIn(spots) : here) });
    this.keep({ lines: { loop }, chosen: "loop", name: "", moved, made: wallS() });
  }

  get #veil() {
    const { circle } = this.#zone;
    return circle ? veilOver(circle, METRES_PER_DEGREE) : null;
  }

  /**
   * @param {Spot[]} spots
   * @param {Place} [otherEnd]
   */
  #standIn(spots, otherEnd) {
    const veil = this.#veil;
    const isTooNear = !veil || (otherEnd && (this.#zone.covers(otherEnd) || distanceM(veil, otherEnd) < veil.radius_m + THERE_M));
    const found = isTooNear ? undefined : standIn(spots, veil, otherEnd ?? veil, distanceM);
    if (!found) throw new Problem(REFUSALS.in_zone);
    // The zone is far from the town, and so is the person.
    if (veil && distanceM(veil, found) > 2 * veil.radius_m + 500) throw new Problem(REFUSALS.far_from_start);
    return found;
  }

  /**
   * @param {string} path
   * @param {object} body
   */
  async #ask(path, body) {
    try {
      const answer = askServer(this.#login, "POST", path, JSON.stringify(body)).then((response) => response.json());
      return await Promise.race([answer, after(PATIENCE_MS).then(() => Promise.reject(new Error("no answer")))]);
    } catch (error) {
      if (!(error instanceof Problem)) throw new Problem(REFUSALS.no_signal);
      const { reason } = await /** @type {Problem & {response: Response}} */ (error).response.json().catch(() => ({}));
      throw Object.hasOwn(REFUSALS, reason) ? new Problem(REFUSALS[reason], { cause: reason }) : error;
    }
  }
}
