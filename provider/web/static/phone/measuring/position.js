// Where the phone is, and distances on the ground.

import { wallS } from "../clock.js";
import { Problem, PROBLEMS } from "../wording.js";

export const METRES_PER_DEGREE = 111195;
const FRESH_S = 30;
// A watch falls silent while the phone is still, so the position is also asked for outright.
const ASK_AFTER_S = 10;
const OPTIONS = { enableHighAccuracy: true, maximumAge: 0 };

/** Metres east and north from one place to another nearby. */
export function offsetM(from, to) {
  const degreesEast = ((to.lon - from.lon + 540) % 360) - 180;
  const east = degreesEast * METRES_PER_DEGREE * Math.cos((from.lat * Math.PI) / 180);
  return [east, (to.lat - from.lat) * METRES_PER_DEGREE];
}

export const distanceM = (from, to) => Math.hypot(...offsetM(from, to));

function fixOf({ coords, timestamp }) {
  // A first fix can be an old one. A stamp that is days out is on some other clock.
  const ageS = wallS() - timestamp / 1000;
  const wall = wallS() - (ageS > 0 && ageS < 86400 ? ageS : 0);
  return { lat: coords.latitude, lon: coords.longitude, accuracy_m: coords.accuracy, wall };
}

export function locateOnce() {
  return new Promise((resolve, reject) => {
    navigator.geolocation.getCurrentPosition(
      (position) => resolve(fixOf(position)),
      ({ code, PERMISSION_DENIED }) =>
        reject(new Problem(code === PERMISSION_DENIED ? PROBLEMS.locationDenied : PROBLEMS.noFix)),
      { ...OPTIONS, timeout: FRESH_S * 1000 },
    );
  });
}

/** Whether asking would bring up no prompt. */
export async function mayLocate() {
  const permission = await navigator.permissions?.query({ name: "geolocation" }).catch(() => null);
  return permission?.state === "granted";
}

export class PositionWatch {
  #watch;
  #timer;
  #last = null;
  denied = false;

  constructor() {
    this.#watch = navigator.geolocation.watchPosition(
      (position) => (this.#last = fixOf(position)),
      ({ code, PERMISSION_DENIED }) => (this.denied = code === PERMISSION_DENIED),
      OPTIONS,
    );
    this.#timer = setInterval(() => {
      if (this.#ageS > ASK_AFTER_S) locateOnce().then((fix) => (this.#last = fix), () => {});
    }, ASK_AFTER_S * 1000);
  }

  get #ageS() {
    return this.#last ? Math.abs(wallS() - this.#last.wall) : Infinity;
  }

  /** Null unless it is fresh. */
  get fix() {
    return this.#ageS <= FRESH_S ? this.#last : null;
  }

  close() {
    navigator.geolocation.clearWatch(this.#watch);
    clearInterval(this.#timer);
  }
}
