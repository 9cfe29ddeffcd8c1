// A circle from which no readings are sent. It is kept on the phone alone.

import { distanceM, METRES_PER_DEGREE } from "../measuring/position.js";

const LARGEST_SHIFT = 0.5;
// Android's accuracy holds the real place two times in three, and twice that radius 99 times in 100.
const ERROR_MARGIN = 2;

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

  /** How many stored readings lie in it, or null until they have been counted. */
  get sentInside() {
    return this.circle?.sent_inside ?? null;
  }

  set sentInside(count) {
    if (this.circle) this.#memory.set("zone", { ...this.circle, sent_inside: count });
  }

  set(fix, withinM) {
    this.#draw({ lat: fix.lat, lon: fix.lon, error_m: ERROR_MARGIN * fix.accuracy_m }, withinM);
  }

  /** A zone that a released page set knows only that the place is somewhere within its shift. */
  resize(withinM) {
    const { place, lat, lon, radius_m, within_m } = this.circle;
    this.#draw(place ?? { lat, lon, error_m: radius_m - within_m }, withinM);
  }

  /** The circle is shifted at random and widened, so the gap in a track is not centred on a home. */
  #draw(place, withinM) {
    const shiftM = LARGEST_SHIFT * withinM * Math.sqrt(Math.random());
    const angle = 2 * Math.PI * Math.random();
    const degrees = shiftM / METRES_PER_DEGREE;
    this.#memory.set("zone", {
      lat: place.lat + degrees * Math.cos(angle),
      lon: place.lon + (degrees * Math.sin(angle)) / Math.cos((place.lat * Math.PI) / 180),
      radius_m: Math.ceil((withinM * (1 + LARGEST_SHIFT) + place.error_m) / 10) * 10,
      within_m: withinM,
      place,
    });
  }

  clear() {
    this.#memory.set("zone", null);
  }

  /** A position that might be inside counts as inside. */
  covers(place) {
    const { circle } = this;
    return circle !== null && distanceM(circle, place) <= circle.radius_m + ERROR_MARGIN * (place.accuracy_m ?? 0);
  }
}
