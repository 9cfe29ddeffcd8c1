// When to ask for the map. Nothing is asked, and so nothing is spent, unless someone is looking.

import { steadyS } from "../clock.js";

const LEAST_GAP_S = 0.5;
const AFTER_ERROR_S = 15;

export class Viewing {
  #conversation;
  #onReply;
  #asking = false;
  #wanted = true;
  #notBefore = 0;
  #deliveredThen = 0;
  #boxThen = "";
  reply = null;
  hints = [];

  constructor(conversation, onReply) {
    this.#conversation = conversation;
    this.#onReply = onReply;
  }

  /** Trial seconds that are paid for and still to run. */
  get leaseLeftS() {
    return this.reply?.until ? Math.max(0, this.reply.until - this.#conversation.clock.now()) : 0;
  }

  /** The map was empty, so the last look bought no lease, or its lease is not renewed. */
  get isFree() {
    const { reply } = this;
    if (!reply || reply.source === "denied") return false;
    return reply.reason === "empty_map" || (!reply.free && !reply.cells.length && !reply.streets && !this.leaseLeftS);
  }

  lookNow() {
    this.#wanted = true;
  }

  /** Gives back the rest of the lease, and with it the levels. The hints are free, and stay. */
  pause() {
    const wasShown = this.reply;
    this.#conversation.stopAsking();
    if (wasShown || this.#asking) this.#conversation.done();
    this.#asking = false;
    this.#wanted = true;
    this.reply = null;
    if (wasShown) this.#onReply(null);
  }

  /** Call it often while the map is open and visible. */
  keepUp(bbox) {
    if (this.#asking || steadyS() < this.#notBefore || !this.#isDue(bbox)) return;
    this.#asking = true;
    this.#wanted = false;
    this.#boxThen = String(bbox);
    this.#deliveredThen = this.#conversation.totals.delivered;
    this.#conversation.ask(bbox, (reply) => {
      this.#asking = false;
      this.#notBefore = steadyS() + (reply.source ? LEAST_GAP_S : AFTER_ERROR_S);
      this.reply = { source: "denied", cells: [], ...reply };
      if (reply.source) this.hints = reply.hints ?? [];
      this.#onReply(this.reply, bbox);
    }, { streets: true });
  }

  #isDue(bbox) {
    if (this.#wanted) return true;
    const { reply } = this;
    const { clock, totals } = this.#conversation;
    const delivered = totals.delivered > this.#deliveredThen;
    if (reply.reason === "no_contribution" && delivered) return true;
    // Within a lease, another look is free.
    if (reply.source !== "denied" && String(bbox) !== this.#boxThen) return true;
    if (this.isFree && delivered) return true;
    if (this.isFree && !reply.retry_at) return false;
    return clock.now() >= (reply.retry_at ?? reply.until ?? 0);
  }
}
