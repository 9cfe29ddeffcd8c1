// Walks from readings that are on the phone, in the shape that /me/walk gives them once sent.
// provider/rules/readings/walks.py has the same rules, and both pass the cases in tests/provider/web/phone/walk_cases.py.

/** @typedef {{time: number, lat: number, lon: number, laeq_db: number, duration_s?: number}} Reading */
/** @typedef {{lat: number, lon: number, laeq_db: number, in_vehicle?: boolean}} RoutePoint */
/** @typedef {{start: number, end: number}} Span */
/** @typedef {{offset_db: number | null, offset_basis: string | null}} Correction */
/** @typedef {{trust: number, by_operator: boolean, is_lifted: boolean, reasons: {kind: string, reason: string}[]}} Discount */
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
 * @property {{bits: number, at_most: boolean, bonus?: number} | null} [earns]
 * @property {Discount | null} [discount]
 * @property {import("./own-walks.js").Heard | null} [heard]
 */
/** @typedef {Span & Figures & Correction} Walk */

const PAUSE_S = 120;
const LONGEST_S = 6 * 3600;
// The longest that the server shows or marks at once.
const DAY_S = 86_400;

/** @param {Reading} reading */
const secondsOf = (reading) => reading.duration_s ?? 1;

/** @param {number} seconds */
const toMillisecond = (seconds) => Math.round(seconds * 1000) / 1000;

/** @param {Span} span */
export const lastDayOf = ({ start, end }) => ({ start: Math.max(start, toMillisecond(end - DAY_S)), end });

/**
 * @param {Span} one
 * @param {Span} other
 */
export const overlap = (one, other) => one.start < other.end && other.start < one.end;

/**
 * The last day's worth of at least one reading. A second counts once, however many readings overlap it.
 * @param {Reading[]} readings In order of time.
 * @param {Correction} correction
 * @returns {Walk}
 */
export function walkOf(readings, correction) {
  const last = readings[readings.length - 1];
  const route = readings
    .filter((reading) => reading.time > last.time + secondsOf(last) - DAY_S)
    .map((reading) => ({ ...reading, laeq_db: reading.laeq_db - (correction.offset_db ?? 0) }));
  let [end, coveredS, seconds, energy] = [-Infinity, 0, 0, 0];
  for (const reading of route) {
    const until = Math.max(end, reading.time + secondsOf(reading));
    coveredS += until - Math.max(end, reading.time);
    end = until;
    seconds += secondsOf(reading);
    energy += secondsOf(reading) * 10 ** (reading.laeq_db / 10);
  }
  return {
    start: route[0].time,
    end: toMillisecond(end),
    measured_s: coveredS,
    laeq_db: 10 * Math.log10(energy / seconds),
    quietest: route.reduce((one, other) => (other.laeq_db < one.laeq_db ? other : one)),
    loudest: route.reduce((one, other) => (other.laeq_db > one.laeq_db ? other : one)),
    off_map: "none",
    route,
    ...correction,
  };
}

/**
 * Whether the server will add the reading to a walk that was never told of.
 * @param {Span} walk
 * @param {Reading} reading
 * @param {Span[]} told
 */
function followsOn({ start, end }, reading, told) {
  const isSoon = reading.time - end <= Math.max(PAUSE_S, secondsOf(reading)) && reading.time - start < LONGEST_S;
  return start <= reading.time && isSoon && !told.some((span) => overlap(span, { start, end: reading.time }));
}

/**
 * The latest first.
 * @param {Reading[]} readings In order of time.
 * @param {Span[]} told What lay between each Start and its Stop. Other readings are parted at each pause.
 * @param {Correction} correction
 * @param {Span[]} stored A walk that goes on from one of these is as old as it is.
 */
function walksOf(readings, told, correction, stored) {
  /** @type {Reading[][]} */
  const groups = [];
  const edges = told.flatMap(({ start, end }) => [start, end]).sort((one, other) => one - other);
  /** @type {number[]} */
  const limits = [];
  let [began, end, stretch] = [0, -Infinity, 0];
  for (const reading of readings) {
    const before = stretch;
    while (edges[stretch] <= reading.time) stretch++;
    const hasPaused = reading.time - end > Math.max(PAUSE_S, secondsOf(reading));
    if (!groups.length || stretch !== before || (stretch % 2 === 0 && (hasPaused || reading.time - began >= LONGEST_S))) {
      if (groups.length) limits[0] = Math.min(limits[0], reading.time);
      began = stored.find((walk) => followsOn(walk, reading, told))?.start ?? reading.time;
      groups.unshift([]);
      limits.unshift(edges[stretch] ?? Infinity);
    }
    groups[0].push(reading);
    end = Math.max(end, reading.time + secondsOf(reading));
  }
  return groups.map((group) => walkOf(group, correction)).map((walk, index) => ({ ...walk, end: Math.min(walk.end, limits[index]) }));
}

/**
 * The server has yet to count its places, and gives its route once it has all of it.
 * @param {Walk} earlier
 * @param {Walk} later
 * @returns {Walk}
 */
function asOne(earlier, later) {
  const seconds = earlier.measured_s + later.measured_s;
  const energy = [earlier, later].reduce((sum, walk) => sum + walk.measured_s * 10 ** (walk.laeq_db / 10), 0);
  return {
    ...earlier,
    end: later.end,
    measured_s: seconds - Math.max(0, earlier.end - later.start),
    in_vehicle_s: (earlier.in_vehicle_s ?? 0) + (later.in_vehicle_s ?? 0),
    laeq_db: 10 * Math.log10(energy / seconds),
    quietest: later.quietest.laeq_db < earlier.quietest.laeq_db ? later.quietest : earlier.quietest,
    loudest: later.loudest.laeq_db > earlier.loudest.laeq_db ? later.loudest : earlier.loudest,
    route: undefined,
    new_places: undefined,
  };
}

/**
 * One list, the latest first, in which a walk that is partly sent stands once.
 * @param {Walk[]} stored
 * @param {Reading[]} readings Those on the phone. Some may be stored already, and waiting for their receipt.
 * @param {Span[]} told
 * @param {Correction} correction
 */
export function withUnsent(stored, readings, told, correction) {
  // A walk that ends at an edge may have had its last reading cut short.
  const edges = new Set(told.flatMap(({ start, end }) => [start, end]));
  /** @param {Reading} reading */
  const isStored = (reading) => stored.some(({ start, end }) => start <= reading.time && reading.time + (edges.has(end) ? 0 : secondsOf(reading) / 2) < end);
  const unsent = walksOf(readings.filter((reading) => !isStored(reading)), told, correction, stored);
  /** @type {Walk[]} */
  const walks = [];
  for (const walk of [...stored, ...unsent].sort((one, other) => one.start - other.start)) {
    const [last] = walks;
    const [its, lasts] = [walk, last].map((each) => each && told.find((span) => overlap(span, each)));
    const first = /** @type {Reading} */ (walk.route?.[0]);
    const goesOn = stored.includes(last) && unsent.includes(walk) && followsOn(last, first, told);
    if (its === lasts && (its || goesOn)) walks[0] = asOne(last, walk);
    else walks.unshift(walk);
  }
  return walks;
}
