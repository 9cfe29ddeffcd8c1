// Whether this browser is on the phone that the account last measured with. Only the person can say, and until they do
// it counts as new. Nothing is told before it measures or they answer, so a look from a laptop changes no offset.

/** @typedef {{phone_since?: number, has_measured?: boolean}} Status */
/**
 * `since` is when this browser began, on the trial clock. `told` is the provider's `phone_since` once it had the answer.
 * @typedef {{since?: number, isNew?: boolean, isAnswered?: boolean, told?: number}} Said
 */

// A reading is dated from the beginning of its second.
const EARLY_S = 2;

export class WhichPhone {
  #memory;
  #clock;

  /**
   * Make it before the page connects.
   * @param {import("../memory.js").Memory} memory
   * @param {import("../clock.js").TrialClock} clock
   */
  constructor(memory, clock) {
    this.#memory = memory;
    this.#clock = clock;
    // A page that took part before there was such a question is on the account's first phone.
    if (!memory.get("phone")) memory.set("phone", clock.known ? { told: 0 } : {});
  }

  /** @returns {Said} */
  get #said() {
    return this.#memory.get("phone") ?? {};
  }

  /** The answer that the provider does not have yet. */
  get untold() {
    const { since, isNew, told } = this.#said;
    return since && told === undefined ? { since, is_new: isNew } : null;
  }

  /**
   * It is "open" while nothing is said, or again once another phone has taken over. It is "only" if there is no choice.
   * @param {Status | null} status
   * @returns {"open" | "assumed" | "new" | "same" | "only"}
   */
  state(status) {
    const { since, isNew, isAnswered, told } = this.#said;
    const current = status?.phone_since ?? 0;
    if (!this.untold && told !== current) return status?.has_measured ? "open" : "only";
    if (!since) return "only";
    if (!isNew) return "same";
    if (this.untold ? !status?.has_measured : since !== current) return "only";
    return isAnswered ? "new" : "assumed";
  }

  /**
   * Whether the provider's offset is that of this phone.
   * @param {Status | null} status
   */
  owns(status) {
    const state = this.state(status);
    if (state === "open") return false;
    return !this.untold || (state === "same" ? this.#said.since !== status?.phone_since : state === "only");
  }

  /**
   * Call it while the microphone is in use.
   * @param {Status | null} status
   */
  measures(status) {
    if (this.#isStale(status) && this.#clock.known) this.#memory.set("phone", { since: this.#now(), isNew: true });
  }

  /**
   * @param {Status | null} status
   * @param {boolean} isNew
   */
  answer(status, isNew) {
    if (this.#clock.known) this.#memory.set("phone", { since: this.#isStale(status) ? this.#now() : this.#said.since, isNew, isAnswered: true });
  }

  /**
   * @param {{since: number, is_new?: boolean}} sent
   * @param {Status} status The provider's reply.
   */
  delivered(sent, { phone_since: current = 0 }) {
    const said = this.#said;
    // A phone that began later has taken over meanwhile, so the question is open again.
    if (said.since === sent.since && said.isNew === sent.is_new) this.#memory.set("phone", current > sent.since ? {} : { ...said, told: current });
  }

  /** @param {Status | null} status */
  #isStale(status) {
    return !this.untold && this.#said.told !== (status?.phone_since ?? 0);
  }

  #now() {
    return Math.floor(this.#clock.now() - EARLY_S * this.#clock.speed);
  }
}
