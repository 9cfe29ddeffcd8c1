// The trial clock, learned from the provider's stamps as in hubbub/clock.py.
// It is carried on the phone's calendar clock, the only one that runs through sleep and reloads.

const DRIFT_ALLOWED_S = 0.1;

export const wallS = () => Date.now() / 1000;
export const steadyS = () => performance.now() / 1000;

export class TrialClock {
  #memory;
  #anchor;
  #lead = wallS() - steadyS();
  speed;

  constructor(memory) {
    this.#memory = memory;
    this.#anchor = memory.get("clock");
    this.speed = this.#anchor?.speed ?? 1;
  }

  get known() {
    return this.#anchor !== null;
  }

  now() {
    return this.#anchor.time + (wallS() - this.#anchor.wall) * this.speed;
  }

  /** Real seconds from now to a time on the trial clock. */
  secondsTo(time) {
    return (time - this.now()) / this.speed;
  }

  setSpeed(speed) {
    const now = this.known && this.now();
    this.speed = speed;
    if (this.known) this.#set(now);
  }

  /** A stamp is a lower bound. Only `asked`, when its ping first left, can prove us ahead. */
  observe(time, asked) {
    const slack = (steadyS() - asked + DRIFT_ALLOWED_S) * this.speed;
    if (!this.known || time > this.now() || this.now() - slack > time) this.#set(time);
  }

  /** Whether the phone slept or had its clock set since the last call. */
  hasJumped() {
    const jump = wallS() - steadyS() - this.#lead;
    this.#lead += jump;
    // Sleep only ever jumps forward, so a jump back is a setting and can be undone.
    if (jump < -1 && this.known) this.#set(this.now() - jump * this.speed);
    return Math.abs(jump) > 1;
  }

  #set(time) {
    this.#anchor = { time, wall: wallS(), speed: this.speed };
    this.#memory.set("clock", this.#anchor);
  }
}
