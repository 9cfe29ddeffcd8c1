// A person's walks as the server has them, and the delivery of their marks.
// A mark is kept on the phone until the server has it, so it can be made with no signal.

import { steadyS } from "./clock.js";
import { askServer } from "./privacy-view.js";
import { PROBLEMS } from "./wording.js";

/** @typedef {import("./unsent-walks.js").Span} Span */
/** @typedef {Span & {off_map: boolean}} Mark */

export const RETRY_S = 5;
// So many fit in the 16 kB of a request.
const WAITING_AT_ONCE = 300;

export class OwnWalks {
  #parts;
  #memory;
  #dueAt = 0;
  #closed = false;
  #marksSent = 0;

  /**
   * @param {{login: object, outbox: import("./outbox.js").Outbox, conversation: import("./conversation.js").Conversation}} parts
   * @param {import("./memory.js").Memory} memory
   */
  constructor(parts, memory) {
    this.#parts = parts;
    this.#memory = memory;
  }

  /** Wrong passwords count against a whole campus, so it asks only with one that the broker took. */
  get canAsk() {
    return !this.#closed && this.#parts.conversation.online;
  }

  /** It changes when this page has changed what the server would answer. */
  get stamp() {
    const { delivered, rejected } = this.#parts.conversation.totals;
    return delivered + rejected + this.#marksSent;
  }

  /** @returns {Promise<import("./unsent-walks.js").Reading[]>} */
  unsent() {
    return this.#parts.outbox.oldest(2 ** 31);
  }

  /**
   * @param {"walks" | "walk" | "cells"} what
   * @param {Record<string, number>} query
   */
  async get(what, query = {}) {
    const search = new URLSearchParams(Object.entries(query).map(([name, time]) => [name, time.toFixed(3)]));
    return (await this.#ask("GET", `/me/${what}?${search}`)).json();
  }

  /**
   * @param {Span} span
   * @param {boolean} offMap
   */
  mark({ start, end }, offMap) {
    const others = this.#marks.filter((mark) => mark.start < start || mark.end > end);
    this.#memory.set("marks", [...others, { start, end, off_map: offMap }]);
    if (this.#dueAt < Infinity) this.#dueAt = 0;
  }

  /**
   * The latest that the server has yet to hear of.
   * @param {Span} span
   */
  unsentMark({ start, end }) {
    return [...this.#marks].reverse().find((mark) => mark.start < end && start < mark.end);
  }

  /** Whether they would outlast this page. */
  get areMarksKept() {
    return this.#memory.isKept("marks");
  }

  tick() {
    if (!this.canAsk || steadyS() < this.#dueAt) return;
    const [mark] = this.#marks;
    if (!mark) return;
    this.#dueAt = Infinity;
    this.#send(mark).then(
      () => (this.#dueAt = 0),
      () => (this.#dueAt = steadyS() + RETRY_S),
    );
  }

  close() {
    this.#closed = true;
  }

  /** @returns {Mark[]} */
  get #marks() {
    return this.#memory.get("marks") ?? [];
  }

  /**
   * A reading leaves the outbox only once it is stored, so each is either named here or found there.
   * @param {Mark} mark
   */
  async #send(mark) {
    const { outbox } = this.#parts;
    const unsent = await this.unsent();
    if (outbox.isFailing && unsent.length < outbox.size) throw new Error("the outbox cannot be read");
    const within = unsent.filter(({ time }) => time >= mark.start && time < mark.end);
    const waiting = within.map(({ time, lat, lon }) => [time, lat, lon]);
    do {
      await this.#ask("POST", "/me/mark", JSON.stringify({ ...mark, waiting: waiting.splice(0, WAITING_AT_ONCE) }));
    } while (waiting.length);
    this.#memory.set("marks", this.#marks.filter((each) => JSON.stringify(each) !== JSON.stringify(mark)));
    this.#marksSent++;
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {string} [body]
   */
  #ask(method, path, body) {
    return askServer(this.#parts.login, method, path, body).catch((error) => {
      this.#closed ||= error.message === PROBLEMS.refused;
      throw error;
    });
  }
}
