// Which lease a `done` should end, as in hubbub/client/conversation.py.

export class RunningLease {
  /** @type {{id?: string, until: number}} */
  #heard = { until: 0 };
  /** @type {Set<string>} Any of these may have bought a lease. */
  #unanswered = new Set();

  /** @param {string} id */
  noteAsked(id) {
    this.#unanswered.add(id);
  }

  /**
   * @param {{id: string, until: number, charged_s: number}} reply
   * @param {boolean} answersDone
   */
  noteReply({ id, until, charged_s: chargedS }, answersDone) {
    if (answersDone) this.#unanswered.clear();
    this.#unanswered.delete(id);
    if (chargedS > 0) this.#heard = { id, until };
    else if (until !== this.#heard.until) this.#heard = { until };
  }

  /**
   * Null if none can be running. It has an id only if no other request can have bought it.
   * @param {number} now
   * @param {number} until The end of the last lease, which the page may know from before a reload.
   */
  at(now, until) {
    const known = until === this.#heard.until ? this.#heard.id : undefined;
    const ids = [...(now < until ? [known] : []), ...this.#unanswered];
    if (!ids.length) return null;
    return { id: ids.length === 1 ? ids[0] : undefined, until: this.#unanswered.size ? Infinity : until };
  }
}
