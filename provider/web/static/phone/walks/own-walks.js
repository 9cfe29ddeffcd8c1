// A person's walks as the server has them, and the delivery of each one's span, mark and tags.
// Those are kept on the phone until the server has them, so they can be made with no signal.

import { steadyS } from "../clock.js";
import { askServer } from "../privacy/privacy-view.js";
import { lastDayOf, overlap } from "./unsent-walks.js";
import { PROBLEMS } from "../wording.js";

/** @typedef {import("./unsent-walks.js").Span} Span */
/** @typedef {Span & {off_map: boolean, is_sent?: boolean}} Mark */
/** @typedef {{tags: string[], pleasantness: number | null}} Heard */
/** @typedef {{marks: Mark, tags: Span & Heard & {is_sent?: boolean}}} Said */

export const RETRY_S = 5;
/** @type {[keyof Said, string][]} */
const ROUTES = [["marks", "/me/mark"], ["tags", "/me/heard"]];

/** @param {Span} span */
const keyOf = ({ start, end }) => `${start}-${end}`;

export class OwnWalks {
  #parts;
  #memory;
  #dueAt = 0;
  #closed = false;
  #sent = 0;
  /** @type {{[Kind in keyof Said]: {said: Said[Kind], stamp: number}[]}} */
  #delivered = { marks: [], tags: [] };
  #isTold = false;
  #state = "";
  /** @type {Promise<void> | null} */
  #sending = null;

  /**
   * @param {{login: object, outbox: import("../link/outbox.js").Outbox, conversation: import("../link/conversation.js").Conversation, recorder: import("../measuring/recorder.js").Recorder}} parts
   * @param {import("../memory.js").Memory} memory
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
    return delivered + rejected + this.#sent;
  }

  /** For a change that is made elsewhere on the page. */
  noteChange() {
    this.#sent++;
  }

  /** What lay between each Start and its Stop on this phone, the oldest first. */
  get spans() {
    return this.#parts.recorder.log.walks.map(({ kept }) => lastDayOf(kept));
  }

  /** The walk that is being measured, once it has a reading. */
  get underWay() {
    const { log, state } = this.#parts.recorder;
    return (state === "running" && log.latest?.kept) || null;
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
    await this.#send();
    const search = new URLSearchParams(Object.entries(query).map(([name, time]) => [name, time.toFixed(3)]));
    return (await this.#ask("GET", `/me/${what}?${search}`)).json();
  }

  /**
   * @param {Span} span
   * @param {boolean} offMap
   */
  mark(span, offMap) {
    this.#say("marks", span, { off_map: offMap });
  }

  /**
   * @param {Span} span
   * @param {Heard} heard
   */
  tag(span, heard) {
    this.#say("tags", span, heard);
  }

  /**
   * With no signal the list shows only a walk's unsent part, so what is said takes the whole walk.
   * @param {keyof Said} kind
   * @param {Span} span
   * @param {object} what
   */
  #say(kind, span, what) {
    const { start, end } = this.spans.find((walk) => walk.start <= span.start && span.start < walk.end) ?? span;
    const others = this.#said(kind).filter((each) => each.start < start || each.end > end);
    this.#memory.set(kind, [...others, { start, end, ...what }]);
    this.#dueAt = 0;
  }

  /**
   * The latest mark or tags that an answer from the server may lack: they are yet to be sent, or their
   * readings are, or they arrived after `askedAt`, the stamp at which the answer was asked for.
   * @template {keyof Said} Kind
   * @param {Kind} kind
   * @param {Span} span
   */
  latest(kind, span, askedAt = Infinity) {
    const since = this.#delivered[kind].filter(({ stamp }) => stamp > askedAt).map(({ said }) => said);
    return [...since, ...this.#said(kind)].reverse().find((said) => overlap(said, span));
  }

  /** Whether they would outlast this page. */
  get areMarksKept() {
    return this.#memory.isKept("marks");
  }

  get areTagsKept() {
    return this.#memory.isKept("tags");
  }

  tick() {
    const { outbox, recorder } = this.#parts;
    let isAllSent = true;
    for (const [kind] of ROUTES) {
      const said = this.#said(kind);
      const unsent = said.filter((each) => !each.is_sent);
      if (!outbox.size && unsent.length < said.length) this.#memory.set(kind, unsent);
      isAllSent &&= !unsent.length;
    }
    if (recorder.state !== this.#state) [this.#state, this.#isTold] = [recorder.state, false];
    if (!this.canAsk || steadyS() < this.#dueAt || (this.#isTold && isAllSent)) return;
    this.#send().catch(() => (this.#dueAt = steadyS() + RETRY_S));
  }

  close() {
    this.#closed = true;
  }

  /**
   * @template {keyof Said} Kind
   * @param {Kind} kind
   * @returns {Said[Kind][]}
   */
  #said(kind) {
    return this.#memory.get(kind) ?? [];
  }

  /** One at a time, so that a mark and its undoing arrive in their order. */
  #send() {
    return (this.#sending ??= this.#sendAll().finally(() => (this.#sending = null)));
  }

  async #sendAll() {
    const { spans, underWay } = this;
    const state = this.#state;
    const ended = underWay ? spans.slice(0, -1) : spans;
    /** @type {Set<string>} */
    const told = new Set(this.#memory.get("toldWalks"));
    for (const span of ended.filter((each) => !told.has(keyOf(each)))) {
      await this.#post("/me/walk", span);
      told.add(keyOf(span));
      this.#memory.set("toldWalks", ended.map(keyOf).filter((key) => told.has(key)));
    }
    this.#isTold = state === this.#state;
    for (const [kind, path] of ROUTES) await this.#deliver(kind, path);
  }

  /**
   * @template {keyof Said} Kind
   * @param {Kind} kind
   * @param {string} path
   */
  async #deliver(kind, path) {
    for (const said of this.#said(kind).filter((each) => !each.is_sent)) {
      await this.#post(path, said);
      const sent = { ...said, is_sent: true };
      this.#memory.set(kind, this.#said(kind).map((each) => (JSON.stringify(each) === JSON.stringify(said) ? sent : each)));
      this.#sent++;
      this.#delivered[kind].push({ said: sent, stamp: this.stamp });
    }
  }

  /**
   * What the server will never take must not hold up the rest.
   * @param {string} path
   * @param {Span} body
   */
  async #post(path, body) {
    await this.#ask("POST", path, JSON.stringify(body)).catch((error) => {
      if (error.cause !== 400) throw error;
    });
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
