// This phone's offset, and its part in a side-by-side calibration.
// Other views take `correction`, `correct` and `basis` from here, so that all show the same levels.

import { steadyS } from "../clock.js";
import { Microphone } from "./microphone.js";
import { askServer } from "../privacy/privacy-view.js";
import { WhichPhone } from "./which-phone.js";
import { Problem, PROBLEMS } from "../wording.js";
import { number, t } from "../words.js";

/** @typedef {{offset_db: number | null, offset_sd_db: number | null, offset_basis: string | null, take: string | null} & import("./which-phone.js").Status} Status */

const LISTEN_S = 120;
const SILENT_AFTER_S = 2;
const REFRESH_S = 300;
const WHILE_WAITING_S = 5;
// The provider refuses a take that is older than an hour.
const KEPT_S = 3000;

export class Calibration {
  #login;
  #memory;
  #conversation;
  #phone;
  /** @type {Status | null} */
  #status;
  #dueAt = 0;
  #asking = false;
  #closed = false;
  /** @type {Microphone | null} */
  #microphone = null;
  /** @type {Promise<WakeLockSentinel | null> | undefined} */
  #wakeLock;
  #endsAt = 0;
  /**
   * When each second began, and its level, until the provider has them.
   * @type {[number, number][]}
   */
  #heard = [];
  /** When this page last handed in a take. */
  #handedInAt = -Infinity;
  /** @type {number | null} */
  levelDb = null;
  /** Why listening or handing in failed, or "". */
  problem = "";

  /**
   * @param {{user: string, password: string}} login
   * @param {import("../memory.js").Memory} memory
   * @param {import("../link/conversation.js").Conversation} conversation
   */
  constructor(login, memory, conversation) {
    this.#login = login;
    this.#memory = memory;
    this.#conversation = conversation;
    this.#phone = new WhichPhone(memory, conversation.clock);
    this.#status = memory.get("calibration");
    document.addEventListener("visibilitychange", () => (this.#dueAt = 0));
  }

  /** Null while the provider's offset may be another phone's. */
  get status() {
    return this.#phone.owns(this.#status) ? this.#status : null;
  }

  get whichPhone() {
    return this.#phone.state(this.#status);
  }

  /** @param {boolean} isNew */
  sayWhichPhone(isNew) {
    this.#phone.answer(this.#status, isNew);
    this.#dueAt = 0;
  }

  /** Call it while the microphone is in use. */
  noteMeasuring() {
    if (this.#phone.untold) return;
    this.#phone.measures(this.#status);
    if (this.#phone.untold) this.#dueAt = 0;
  }

  /** How many dB this phone reads high. Readings are sent without it. */
  get offsetDb() {
    return this.status?.offset_db ?? 0;
  }

  /** @returns {import("../walks/unsent-walks.js").Correction} */
  get correction() {
    return { offset_db: this.status?.offset_db ?? null, offset_basis: this.status?.offset_basis ?? null };
  }

  /** @param {number} levelDb As the microphone gave it. */
  correct(levelDb) {
    return levelDb - this.offsetDb;
  }

  /** A sentence on what corrected levels rest on. */
  get basis() {
    const error = number(this.status?.offset_sd_db ?? 0, { maximumFractionDigits: 1 });
    /** @type {Record<string, string>} */
    const keys = {
      crowd: "calibration.crowd",
      reference: "calibration.reference",
      side_by_side: "calibration.sideBySide",
      known: "calibration.known",
    };
    return t(keys[this.status?.offset_basis ?? ""] ?? "calibration.none", { error });
  }

  get isListening() {
    return this.#microphone !== null;
  }

  get isSending() {
    return !this.isListening && this.#heard.length > 0;
  }

  get leftS() {
    return this.#endsAt - steadyS();
  }

  /** Call it from a tap. It asks for no position, so it works indoors. */
  async listen() {
    this.problem = "";
    this.#heard = [];
    this.#endsAt = Infinity;
    this.#wakeLock = navigator.wakeLock?.request("screen").catch(() => null);
    const microphone = (this.#microphone = new Microphone());
    try {
      await microphone.open((/** @type {number | null} */ levelDb) => {
        if (this.#microphone !== microphone) return;
        this.levelDb = levelDb;
        if (levelDb !== null) this.#heard.push([steadyS() - 1, levelDb]);
      });
      if (this.#microphone === microphone) this.#endsAt = steadyS() + LISTEN_S;
    } catch (error) {
      if (this.#microphone === microphone) {
        this.finish();
        this.problem = error instanceof Problem ? error.message : PROBLEMS.oldBrowser;
      }
    }
    // Finish may have been pressed while the browser asked for the microphone.
    if (this.#microphone !== microphone) microphone.close();
  }

  finish() {
    this.#microphone?.close();
    this.#wakeLock?.then((lock) => lock?.release());
    this.#microphone = this.levelDb = null;
    this.#dueAt = 0;
    const hadTime = LISTEN_S - this.leftS > SILENT_AFTER_S;
    if (!this.#heard.length) this.problem = hadTime ? PROBLEMS.muted : t("take.short");
  }

  /** After a withdrawal, an answer that was on its way must leave nothing on the phone. */
  close() {
    this.#closed = true;
    this.finish();
  }

  /** Wrong passwords count against a whole campus, so it asks only with one that the broker took. */
  tick() {
    if (this.isListening && (this.leftS <= 0 || this.#microphone?.ended)) this.finish();
    if (this.isSending && steadyS() - this.#heard[0][0] > KEPT_S) {
      this.#heard = [];
      this.problem = t("calibration.unsent");
    }
    if (this.#closed || this.#asking || document.hidden || !this.#conversation.online || steadyS() < this.#dueAt) return;
    this.#asking = true;
    this.#dueAt = Infinity;
    this.#ask()
      .catch((error) => (this.#closed ||= error.message === PROBLEMS.refused))
      .finally(() => {
        const expecting = this.isSending || this.#phone.untold || (this.status?.take !== "matched" && steadyS() - this.#handedInAt < KEPT_S);
        this.#dueAt = Math.min(this.#dueAt, steadyS() + (expecting ? WHILE_WAITING_S : REFRESH_S));
        this.#asking = false;
      });
  }

  async #ask() {
    // First, so that a take is never put down to the phone before.
    const { untold } = this.#phone;
    if (untold) {
      const reply = await askServer(this.#login, "POST", "/me/phone", JSON.stringify(untold));
      this.#status = await reply.json();
      if (this.#closed) return;
      this.#phone.delivered(untold, this.#status ?? {});
      this.#memory.set("calibration", this.#status);
    }
    const sent = this.isSending ? this.#heard : null;
    const levels = sent?.map(([began, levelDb]) => [steadyS() - began, levelDb].map((each) => Number(each.toFixed(2))));
    const response = await askServer(this.#login, sent ? "POST" : "GET", "/me/calibration", sent ? JSON.stringify({ levels }) : "");
    const status = await response.json();
    if (this.#closed) return;
    if (sent === this.#heard) [this.#heard, this.#handedInAt] = [[], steadyS()];
    this.#status = status;
    this.#memory.set("calibration", status);
  }
}
