// Walks from readings that are on the phone, in the shape that /me/walk gives them once sent.
// provider/rules/walks.py has the same rules.

/** @typedef {{time: number, lat: number, lon: number, laeq_db: number, duration_s?: number}} Reading */
/** @typedef {{lat: number, lon: number, laeq_db: number, in_vehicle?: boolean}} RoutePoint */
/** @typedef {{start: number, end: number}} Span */
/** @typedef {{offset_db: number | null, offset_basis: string | null}} Correction */
/**
 * @typedef {object} Figures Without `new_places`, the walk is known to this phone alone.
 * @property {number} measured_s
 * @property {number} laeq_db
 * @property {Reading} quietest
 * @property {Reading} loudest
 * @property {"all" | "part" | "none"} off_map
 * @property {number} [in_vehicle_s]
 * @property {number} [new_places]
 * @property {RoutePoint[]} [route]
 * @property {{bits: number, at_most: boolean} | null} [earns]
 */
/** @typedef {Span & Figures & Correction} Walk */

const PAUSE_S = 120;
// The longest that the server shows or marks at once.
const LONGEST_S = 86_400;

/** @param {Reading} reading */
const secondsOf = (reading) => reading.duration_s ?? 1;

/**
 * The last day's worth of at least one reading.
 * @param {Reading[]} readings In order of time.
 * @param {Correction} correction
 * @returns {Walk}
 */
export function walkOf(readings, correction) {
  const last = readings[readings.length - 1];
  const end = last.time + secondsOf(last);
  const route = readings
    .filter((reading) => reading.time > end - LONGEST_S)
    .map((reading) => ({ ...reading, laeq_db: reading.laeq_db - (correction.offset_db ?? 0) }));
  const seconds = route.reduce((sum, reading) => sum + secondsOf(reading), 0);
  const energy = route.reduce((sum, reading) => sum + secondsOf(reading) * 10 ** (reading.laeq_db / 10), 0);
  return {
    start: route[0].time,
    end,
    measured_s: seconds,
    laeq_db: 10 * Math.log10(energy / seconds),
    quietest: route.reduce((one, other) => (other.laeq_db < one.laeq_db ? other : one)),
    loudest: route.reduce((one, other) => (other.laeq_db > one.laeq_db ? other : one)),
    off_map: "none",
    route,
    ...correction,
  };
}

/**
 * The latest first.
 * @param {Reading[]} readings In order of time.
 * @param {Correction} correction
 */
export function walksOf(readings, correction) {
  /** @type {Reading[][]} */
  const groups = [];
  let end = -Infinity;
  for (const reading of readings) {
    if (reading.time - end > Math.max(PAUSE_S, secondsOf(reading))) groups.unshift([]);
    groups[0].push(reading);
    end = reading.time + secondsOf(reading);
  }
  return groups.map((group) => walkOf(group, correction));
}
