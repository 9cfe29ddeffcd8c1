// What lay between each Start and its Stop. It is saved every second, so it outlasts a reload or a crash.
// It holds times and levels, and no place.

/** @typedef {"noFix" | "poorFix" | "quiet" | "outside" | "noClock" | "muted" | "hidden"} Reason */
/** @typedef {{time: number, laeq_db: number}} Moment */
/**
 * @typedef {object} Kept A walk's readings, with levels as the microphone gave them.
 * @property {number} start The first reading's time.
 * @property {number} end When the last reading ended.
 * @property {number} measured_s
 * @property {number} energy
 * @property {Moment} quietest
 * @property {Moment} loudest
 */
/**
 * @typedef {object} LoggedWalk
 * @property {Kept | null} kept
 * @property {Partial<Record<Reason, number>>} dropped_s The seconds that gave no reading, by reason.
 * @property {boolean} is_open It has had no Stop: it is going on, or was interrupted.
 */

const MOST_WALKS = 500;

export class WalkLog {
  #memory;

  /** @param {import("../memory.js").Memory} memory */
  constructor(memory) {
    this.#memory = memory;
  }

  /** @returns {LoggedWalk | null} */
  get latest() {
    return this.#memory.get("walk");
  }

  /**
   * Those that kept a reading, oldest first, with the one that is going on.
   * @returns {(LoggedWalk & {kept: Kept})[]}
   */
  get walks() {
    const { latest } = this;
    return [...(this.#memory.get("earlierWalks") ?? []), ...(latest?.kept ? [latest] : [])];
  }

  open() {
    this.close();
    this.#memory.set("earlierWalks", this.walks.slice(-MOST_WALKS));
    this.#memory.set("walk", { kept: null, dropped_s: {}, is_open: true });
  }

  /** @param {import("./unsent-walks.js").Reading} reading */
  keep({ time, laeq_db, duration_s: seconds = 1 }) {
    this.#change((walk) => {
      const moment = { time, laeq_db };
      const kept = (walk.kept ??= { start: time, end: time, measured_s: 0, energy: 0, quietest: moment, loudest: moment });
      kept.start = Math.min(kept.start, time);
      kept.end = Math.max(kept.end, Number((time + seconds).toFixed(3)));
      kept.measured_s += seconds;
      kept.energy += seconds * 10 ** (laeq_db / 10);
      if (laeq_db < kept.quietest.laeq_db) kept.quietest = moment;
      if (laeq_db > kept.loudest.laeq_db) kept.loudest = moment;
    });
  }

  /**
   * @param {Reason} reason
   * @param {number} seconds
   */
  drop(reason, seconds) {
    this.#change(({ dropped_s }) => (dropped_s[reason] = (dropped_s[reason] ?? 0) + seconds));
  }

  close() {
    this.#change((walk) => (walk.is_open = false));
  }

  /** @param {(walk: LoggedWalk) => void} change */
  #change(change) {
    const walk = this.latest;
    if (!walk) return;
    change(walk);
    this.#memory.set("walk", walk);
  }
}
