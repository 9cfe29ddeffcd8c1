// Batches that the provider failed on. Their readings stay in the outbox, and wait apart from the rest.
// They take turns, one to a pause, so a fault that lasts costs little traffic.

const PAUSE_S = 60;

/** @typedef {{ id: string, readings: { time: number }[] }} Batch */

export class FailedBatches {
  /** @type {Batch[]} */
  #batches = [];
  #tries = 0;
  due = Infinity;

  get readings() {
    return this.#batches.reduce((sum, { readings }) => sum + readings.length, 0);
  }

  /** @param {string} id */
  find(id) {
    return this.#batches.find((batch) => batch.id === id);
  }

  /** The outbox knows readings by their times. */
  times() {
    return new Set(this.#batches.flatMap(({ readings }) => readings.map(({ time }) => time)));
  }

  /**
   * @param {Batch} batch
   * @param {number} now
   */
  add(batch, now) {
    if (this.#batches.push(batch) === 1) this.#pause(now);
  }

  /**
   * The one to send again, once `due` has come.
   * @param {number} now
   */
  takeTurn(now) {
    this.#batches.push(...this.#batches.splice(0, 1));
    this.#pause(now);
    return this.#batches.at(-1);
  }

  /**
   * An answer to one suggests that the fault is mended, so the next goes at once.
   * @param {string} id
   */
  settle(id) {
    if (!this.find(id)) return;
    this.#batches = this.#batches.filter((batch) => batch.id !== id);
    this.#tries = 0;
    this.due = this.#batches.length ? 0 : Infinity;
  }

  /** @param {number} now */
  #pause(now) {
    this.due = now + PAUSE_S * 2 ** Math.min(this.#tries++, 4) * (1 + Math.random() / 4);
  }
}
