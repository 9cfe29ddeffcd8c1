// Measuring: joins each second's level to a fresh position, and puts the reading in the outbox.

import { steadyS, wallS } from "../clock.js";
import { Microphone } from "./microphone.js";
import { PositionWatch } from "./position.js";
import { WalkLog } from "../walks/walk-log.js";
import { Problem, PROBLEMS } from "../wording.js";
import { t } from "../words.js";

const TURN = "hubbub-measuring";
const LONGEST_READING_S = 900;
const SILENT_AFTER_S = 4;
const FIRST_FIX_WITHIN_S = 5;

const rounded = (value, places) => Number(value.toFixed(places));

/** Resolves to a function that gives the turn up. Two tabs would send every second twice. */
function takeTurn() {
  if (!navigator.locks) return () => {};
  return new Promise((resolve, reject) => {
    navigator.locks
      .request(TURN, { ifAvailable: true }, (lock) =>
        lock ? new Promise(resolve) : reject(new Problem(PROBLEMS.otherTab)),
      )
      .catch(reject);
  });
}

/** Before iOS 18.4, a page on the Home Screen may be given the lock to no effect. */
function ignoresWakeLock() {
  const [, major, minor] = /OS (\d+)_(\d+)/.exec(navigator.userAgent) ?? [];
  const isOnHomeScreen = "standalone" in navigator && navigator.standalone === true;
  return isOnHomeScreen && Number(major) * 100 + Number(minor) < 1804;
}

export class Recorder {
  #parts;
  #microphone = null;
  #positions = null;
  #wakeLock = null;
  #endTurn = null;
  #started = 0;
  #lastHeard = 0;
  #lastTime = -Infinity;
  #earliest = -Infinity;
  #failure = "";
  #mayLock = false;
  state = "stopped";
  levelDb = null;
  /** Those since the last start. */
  readings = [];
  /** The log's entry for the walk to sum up, until the next start. */
  ended = null;

  /** `parts` has the `config`, `conversation`, `outbox`, `study` and `zone`. */
  constructor(parts, memory) {
    this.#parts = parts;
    this.log = new WalkLog(memory);
    // While another tab has the turn, the open walk is going on there.
    if (this.log.latest?.is_open) navigator.locks?.request(TURN, () => this.#recover()) ?? this.#recover();
    document.addEventListener("visibilitychange", () => {
      if (document.hidden) parts.conversation.flush();
      else if (this.state !== "stopped") this.#stayAwake();
    });
  }

  get fix() {
    return this.#positions?.fix ?? null;
  }

  /** The one sentence that matters most now, or "". */
  get problem() {
    if (this.state !== "running") return this.#failure;
    if (steadyS() - this.#lastHeard > SILENT_AFTER_S) return PROBLEMS.muted;
    const obstacle = this.#obstacle();
    const justStarted = steadyS() - this.#started < FIRST_FIX_WITHIN_S;
    if (obstacle === "outside") return t("study.outside");
    if (obstacle) return obstacle === "noFix" && justStarted ? "" : PROBLEMS[obstacle];
    if (this.#parts.conversation.inVehicle) return PROBLEMS.inVehicle;
    if (this.#microphone.processed) return PROBLEMS.processing;
    return this.#mayLock ? PROBLEMS.mayLock : "";
  }

  async start() {
    this.state = "starting";
    this.readings = [];
    this.ended = null;
    this.#failure = "";
    this.#parts.conversation.inVehicle = false;
    let microphone = null;
    try {
      microphone = this.#microphone = new Microphone();
      // Safari gives a first lock only just after a tap, and the microphone's prompt can outlast that.
      this.#stayAwake();
      this.#endTurn = await takeTurn();
      await microphone.open((levelDb) => this.#take(levelDb));
      if (this.#microphone !== microphone) throw new Error("stopped while the browser asked for the microphone");
      this.#positions = new PositionWatch();
      this.#started = this.#lastHeard = steadyS();
      // The clock may since have been put back a little, and two walks must not overlap.
      this.#earliest = this.log.walks.at(-1)?.kept.end ?? -Infinity;
      this.log.open();
      this.state = "running";
      if (this.#mayLock) this.#stayAwake();
    } catch (error) {
      microphone?.close();
      const failure = error instanceof Problem ? error.message : PROBLEMS.oldBrowser;
      this.stop(this.#microphone === microphone ? failure : "");
    }
  }

  stop(failure = "") {
    if (this.state === "running") {
      this.log.close();
      this.ended = this.log.latest;
    }
    this.#microphone?.close();
    this.#positions?.close();
    this.#wakeLock?.release();
    this.#endTurn?.();
    this.#microphone = this.#positions = this.#wakeLock = this.#endTurn = this.levelDb = null;
    this.state = "stopped";
    this.#failure = failure;
    this.#parts.conversation.flush();
  }

  /** The page is being left. The walk stays open in the log, so that the next visit sums it up. */
  interrupt() {
    if (this.state !== "running") return;
    this.state = "stopped";
    this.ended = this.log.latest;
    this.stop();
  }

  tick() {
    if (this.state !== "running") return;
    if (this.#parts.conversation.refused || !this.#parts.study.isOpen) this.stop();
    else if (this.#positions.denied) this.stop(PROBLEMS.locationDenied);
    else if (this.#microphone.ended) this.stop(PROBLEMS.microphoneLost);
    else if (this.#microphone.changed) this.stop(PROBLEMS.microphoneChanged);
    else if (steadyS() - this.#lastHeard > SILENT_AFTER_S) this.#microphone.resume();
  }

  #recover() {
    if (this.state !== "stopped" || !this.log.latest?.is_open) return;
    this.ended = structuredClone(this.log.latest);
    this.log.close();
  }

  /** The browser takes the lock away each time the page is hidden. */
  async #stayAwake() {
    this.#microphone.resume();
    const lock = await navigator.wakeLock?.request("screen").catch(() => null);
    this.#mayLock = !lock || ignoresWakeLock();
    this.#wakeLock?.release();
    if (this.state !== "stopped") this.#wakeLock = lock;
    else lock?.release();
  }

  #obstacle() {
    const { config, conversation, study, zone } = this.#parts;
    if (!this.fix) return "noFix";
    if (this.fix.accuracy_m > config.max_accuracy_m) return "poorFix";
    if (zone.covers(this.fix)) return "quiet";
    if (!study.covers(this.fix)) return "outside";
    return conversation.clock.known ? "" : "noClock";
  }

  #take(levelDb) {
    if (this.state !== "running" || this.#microphone.changed) return;
    this.levelDb = levelDb;
    if (levelDb !== null) this.#lastHeard = steadyS();
    if (!this.#parts.study.isOpen) return;
    // A hidden page gets no positions, so its last one may be wrong already.
    const reason = (document.hidden && "hidden") || (levelDb === null && "muted") || this.#obstacle();
    if (reason) return this.log.drop(reason, Math.min(this.#parts.conversation.clock.speed, LONGEST_READING_S));
    const reading = this.#reading(levelDb);
    this.readings.push(reading);
    this.log.keep(reading);
    this.#parts.outbox.add(reading);
  }

  #reading(levelDb) {
    const { clock } = this.#parts.conversation;
    const { fix } = this;
    let began = clock.now() - clock.speed;
    if (began < this.#earliest && began > this.#earliest - 2 * clock.speed) began = this.#earliest;
    // A busy page gets several levels at once, and two with one time would count as one.
    const bunched = began - this.#lastTime < 0.01 && this.#lastTime - began < 0.5;
    this.#lastTime = bunched ? this.#lastTime + 0.002 : began;
    const reading = {
      time: rounded(this.#lastTime, 3),
      lat: rounded(fix.lat, 6),
      lon: rounded(fix.lon, 6),
      accuracy_m: rounded(fix.accuracy_m, 1),
      laeq_db: rounded(levelDb, 1),
    };
    // On a demo's fast clock a real second is a long reading, and every fix would look stale.
    if (clock.speed === 1) reading.fix_time = rounded(clock.now() - (wallS() - fix.wall), 0);
    else reading.duration_s = Math.min(clock.speed, LONGEST_READING_S);
    return reading;
  }
}
