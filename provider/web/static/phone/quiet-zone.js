// A circle from which no readings are sent. It is kept on the phone alone.

import { distanceM, METRES_PER_DEGREE } from "./position.js";

const LARGEST_SHIFT = 0.5;

export class QuietZone {
  #memory;

  constructor(memory) {
    this.#memory = memory;
  }

  /** Read each time, so that a zone set in another tab holds here too. */
  get circle() {
    return this.#memory.get("zone");
  }

  get isKept() {
    return this.#memory.isKept("zone");
  }

  /** The circle is shifted at random and widened, so the gap in a track is not centred on a home. */
  set(place, withinM) {
    const shiftM = LARGEST_SHIFT * withinM * Math.sqrt(Math.random());
    const angle = 2 * Math.PI * Math.random();
    const degrees = shiftM / METRES_PER_DEGREE;
    this.#memory.set("zone", {
      lat: place.lat + degrees * Math.cos(angle),
      lon: place.lon + (degrees * Math.sin(angle)) / Math.cos((place.lat * Math.PI) / 180),
      radius_m: withinM * (1 + LARGEST_SHIFT),
      within_m: withinM,
    });
  }

  clear() {
    this.#memory.set("zone", null);
  }

  /** A position that might be inside counts as inside. */
  covers(place) {
    const { circle } = this;
    return circle !== null && distanceM(circle, place) <= circle.radius_m + (place.accuracy_m ?? 0);
  }
}
