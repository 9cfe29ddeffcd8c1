// The offers that this person holds, as last heard. They are kept, so that they show where there is no signal.
//
// Invariant: a draw is asked for only while the page is on screen, and once for each time that it came there.
// The provider makes at most one an hour, so nothing that the phone keeps or loses bears on that.

/** @typedef {{name: string, factor: number, by_chance: boolean, windows: [number, number][], hours: string, ends?: number, area?: number[][][][]}} HeldOffer */
/** @typedef {HeldOffer & {from: number, until: number, isOn: boolean, againAt?: number}} ShownOffer `until` is infinite if no end is set. A daily one begins again at `againAt`. */

const ALL_HOURS = "00:00-24:00";

/**
 * The offer with the stretch that is running or comes next, if there is one.
 * @param {HeldOffer} offer
 * @param {number} now
 * @returns {ShownOffer[]}
 */
function standing(offer, now) {
  const [next, ...later] = offer.windows.filter(([, until]) => now < until);
  if (!next) return [];
  // A task's windows are told only some days ahead, and midnight may part them.
  const isUnbroken = offer.hours === ALL_HOURS;
  const last = offer.by_chance ? (later.at(-1) ?? next)[1] : (offer.ends ?? Infinity);
  return [{ ...offer, from: next[0], until: isUnbroken ? last : next[1], isOn: next[0] <= now, againAt: isUnbroken || offer.by_chance ? undefined : later[0]?.[0] }];
}

export class Offers {
  #conversation;
  #study;
  #memory;
  #wantsDraw = true;
  /** @type {unknown[]} */
  #askedAfter = [];
  /** @type {HeldOffer[]} */
  #held;
  /** More points would buy this person no more time, so they hold none. */
  isAtLimit = false;
  /** @type {number[][][][] | undefined} An area that the Map tab is to open on. */
  sought;

  /**
   * @param {{conversation: import("../link/conversation.js").Conversation, study: import("../study/study.js").Study}} parts
   * @param {import("../memory.js").Memory} memory
   */
  constructor({ conversation, study }, memory) {
    this.#conversation = conversation;
    this.#study = study;
    this.#memory = memory;
    this.#held = memory.get("offers") ?? [];
    document.addEventListener("visibilitychange", () => {
      conversation.stopAskingForOffers();
      this.#wantsDraw = true;
      this.lookAgain();
    });
  }

  get mayShow() {
    const { clock, refused } = this.#conversation;
    return clock.known && !refused && this.#study.isOpen && Boolean(this.#study.own?.has_offers);
  }

  /** Those that are on come first, and the best of those. */
  get shown() {
    if (!this.mayShow) return [];
    const { clock } = this.#conversation;
    return this.#held
      .flatMap((offer) => standing(offer, clock.now()))
      .sort((one, other) => Number(other.isOn) - Number(one.isOn) || other.factor - one.factor);
  }

  lookAgain() {
    this.#askedAfter = [];
  }

  /** The terms come every minute, and a quota may bring someone to the limit, so it looks after each. */
  tick() {
    const { online, quota } = this.#conversation;
    const { isOpen, own } = this.#study;
    // New terms may bring the first offer, and agreeing to them opens the page anew.
    if (!isOpen) this.#wantsDraw = true;
    if (document.hidden || !online || !isOpen || !own?.has_offers) return;
    if (this.#askedAfter[0] === own && this.#askedAfter[1] === quota) return;
    this.#askedAfter = [own, quota];
    this.#conversation.askForOffers(this.#wantsDraw, (/** @type {{offers?: HeldOffer[], at_limit?: boolean}} */ answer) => {
      if (!answer.offers) return;
      [this.#held, this.isAtLimit, this.#wantsDraw] = [answer.offers, Boolean(answer.at_limit), false];
      this.#memory.set("offers", this.#held);
    });
  }
}
