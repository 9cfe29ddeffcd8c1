// The study's terms as they bind this person, and the delivery of their consent.
// The last answer is kept, so that the terms hold where there is no signal.
//
// Invariant: the conversation is online only once this connection has found the agreed version in force.

import { steadyS } from "../clock.js";
import { askServer } from "../privacy/privacy-view.js";
import { accountOf } from "../rewards/time-account.js";
import { PROBLEMS } from "../wording.js";

/** @typedef {{lat: number, lon: number}} Place */
/** @typedef {{consent_text: string, consent_version: string, starts: number | null, ends: number | null, follow_up_days: number | null, time_zone: string, has_surveys: boolean, all_earn: boolean, rewards_vary?: boolean, published_from?: number, area: number[][][][] | null}} PublicTerms */
/** @typedef {{free_map: boolean, earns?: boolean, has_offers?: boolean, is_node?: boolean, demand?: {demand_s: number, standing: boolean, chosen_at: number} | null, balance?: import("../rewards/time-account.js").Balance, starts: number | null, ends: number | null, entry_survey: string, exit_survey: string, notices: {text: string, sent_at: number}[], consent_version: string, agreed_version: string | null, agreed_terms: {text: string, retention_days: number | "forever", min_contributors: number, delay_s: number | "never", has_tiles: boolean, rewards_vary?: boolean, published_from?: number} | null}} OwnTerms */

const REFRESH_S = 60;
const FIRST_RETRY_S = 2;

/**
 * A line drawn east from a place inside crosses an odd number of edges, those of holes included.
 * @param {number[][][][]} polygons
 * @param {Place} place
 */
export function isInside(polygons, { lat, lon }) {
  let inside = false;
  for (const ring of polygons.flat()) {
    for (let i = 1; i < ring.length; i++) {
      const [[x0, y0], [x1, y1]] = [ring[i - 1], ring[i]];
      if (y0 > lat !== y1 > lat && lon < x0 + ((lat - y0) * (x1 - x0)) / (y1 - y0)) inside = !inside;
    }
  }
  return inside;
}

export class Study {
  #login;
  #memory;
  #conversation;
  #dueAt = 0;
  #retryS = FIRST_RETRY_S;
  #refused = false;
  #config;
  #inForce;
  #askedIn = -1;
  #confirmedIn = -1;

  /**
   * Make it only once the person has agreed to the terms in `config`, which it then keeps up to date.
   * @param {import("./agreement.js").Config} config
   * @param {{user: string, password: string}} login
   * @param {import("../memory.js").Memory} memory
   * @param {import("../link/conversation.js").Conversation} conversation
   */
  constructor(config, login, memory, conversation) {
    this.#config = config;
    this.agreedTo = this.#inForce = config.study.consent_version;
    conversation.mayTell = () => !this.hasChanged && this.#confirmedIn === conversation.session;
    this.#login = login;
    this.#memory = memory;
    this.#conversation = conversation;
    /** @type {OwnTerms | null} */
    this.own = memory.get("study");
    document.addEventListener("visibilitychange", () => (this.#dueAt = 0));
  }

  get terms() {
    return this.#config.study;
  }

  get hasChanged() {
    return this.#inForce !== this.agreedTo;
  }

  /** @param {string} version */
  agree(version) {
    this.agreedTo = version;
    this.#conversation.beginAgain();
  }

  /** @returns {"early" | "running" | "over"} */
  get phase() {
    const { clock } = this.#conversation;
    const { starts, ends } = this.own ?? this.terms;
    if (!clock.known) return "running";
    if (clock.now() >= (ends ?? Infinity)) return "over";
    // A reading is dated from the beginning of its second.
    return clock.now() - clock.speed < (starts ?? -Infinity) ? "early" : "running";
  }

  get isOpen() {
    return this.phase === "running" && !this.hasChanged;
  }

  get isMapFree() {
    return this.own?.free_map ?? false;
  }

  /** Whether measuring brings this person time. Nothing may speak of earning unless it does. */
  get earns() {
    return this.own?.earns ?? this.terms.all_earn;
  }

  /** The person's map time as it stands. */
  get account() {
    const { clock, quota, balance, demand, demandLapsed } = this.#conversation;
    const now = clock.known ? clock.now() : NaN;
    const askingS = demandLapsed ? 0 : demand.demand_s;
    return accountOf({ now, quota, balance, askingS, earns: this.earns, isOver: this.phase === "over" });
  }

  /** @param {Place} place */
  covers(place) {
    return !this.terms.area || isInside(this.terms.area, place);
  }

  /** Wrong passwords count against a whole campus, so it asks only with one that the broker took. */
  tick() {
    const { isAnswered, online, session } = this.#conversation;
    const isDue = session !== this.#askedIn || steadyS() >= this.#dueAt;
    if (this.#refused || !isAnswered || !isDue || (document.hidden && (online || this.hasChanged))) return;
    this.#askedIn = session;
    this.#dueAt = steadyS() + REFRESH_S;
    this.#refresh().catch((error) => {
      this.#refused = error.message === PROBLEMS.refused;
      this.#dueAt = steadyS() + this.#retryS;
      this.#retryS = Math.min(2 * this.#retryS, REFRESH_S);
    });
  }

  /** After a withdrawal, an answer that was on its way must leave nothing on the phone. */
  close() {
    this.#refused = true;
  }

  async #refresh() {
    const [version, session] = [this.agreedTo, this.#askedIn];
    /** @type {[OwnTerms, import("./agreement.js").Config | null]} */
    const [own, config] = await Promise.all([
      askServer(this.#login, "GET", "/me/study").then((response) => response.json()),
      fetch("/config.json").then((response) => response.json()).catch(() => null),
    ]);
    if (this.#refused || session !== this.#conversation.session) return;
    // On a slow connection, the service worker gives the copy that it kept.
    if (config?.study.consent_version === own.consent_version) Object.assign(this.#config, config);
    this.own = own;
    // It may have been read just before a lease that the page has since been told of.
    if (own.balance && !(own.balance.now <= this.#conversation.balance?.until)) this.#conversation.noteBalance(own.balance);
    if (own.demand !== undefined) this.#conversation.noteDemand(own.demand);
    this.#inForce = own.consent_version;
    this.#memory.set("study", own);
    if (own.agreed_version !== version) await askServer(this.#login, "POST", `/me/consent/${version}`);
    this.#confirmedIn = Math.max(this.#confirmedIn, session);
    if (this.terms.consent_version !== own.consent_version) throw new Error("the new terms have not come");
    this.#retryS = FIRST_RETRY_S;
  }
}
