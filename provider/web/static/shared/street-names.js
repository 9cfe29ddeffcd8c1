// Where on the screen the streets' names fit. It touches no page.

/** @typedef {import("./street-shapes.js").StreetShapes} StreetShapes */
/** @typedef {{name: string, x: number, y: number, angle: number}} Label */

const [LETTER_PX, LINE_PX, ASIDE_PX, MOST_NAMES] = [6.5, 16, 9, 40];
// A name may overhang its way, which is often only one block of the street.
const LEAST_COVERED = 0.6;

/**
 * Each name once, beside its way and clear of the others. Main roads come first, then the longest.
 * @param {StreetShapes} shapes
 * @param {import("./street-shapes.js").Frame} view
 * @param {number} worldPx The width of the world at this zoom.
 * @param {number} lastRank
 */
export function placeNames(shapes, view, worldPx, lastRank) {
  const { x, y, rank, firstPoint, firstStretch } = shapes;
  const [left, top, right, bottom] = view;
  const inView = (/** @type {number} */ atX, /** @type {number} */ atY) => atX > left && atX < right && atY > top && atY < bottom;
  const candidates = shapes.waysIn(view, lastRank).flatMap((way) => {
    const name = shapes.nameOf(way);
    if (!name) return [];
    const seen = [...firstPoint.subarray(firstStretch[way], firstStretch[way + 1]), shapes.pointsOf(way)[1] - 1].filter((point) => inView(x[point], y[point]));
    const span = seen.length ? Math.hypot(x[seen[0]] - x[seen[seen.length - 1]], y[seen[0]] - y[seen[seen.length - 1]]) : 0;
    return span * worldPx < LEAST_COVERED * LETTER_PX * name.length ? [] : [{ way, name, seen, span }];
  });
  candidates.sort((a, b) => rank[a.way] - rank[b.way] || b.span - a.span);

  /** @type {Map<string, Label>} */
  const labels = new Map();
  /** @type {number[][]} */
  const taken = [];
  const isClear = (/** @type {number[]} */ [atX, atY]) => inView(atX, atY) && taken.every((other) => (atX - other[0]) ** 2 + (atY - other[1]) ** 2 > (LINE_PX / worldPx) ** 2);
  for (const { name, seen, span } of candidates) {
    const half = (LETTER_PX * name.length) / 2 / worldPx;
    const reach = Math.min(0.5, half / span);
    for (const share of [0.5, 0.25, 0.75]) {
      if (labels.has(name) || share - reach < 0 || share + reach > 1) continue;
      const last = seen.length - 1;
      const [from, to] = [seen[Math.floor((share - reach) * last)], seen[Math.ceil((share + reach) * last)]];
      const [angle, aside] = [Math.atan((y[to] - y[from]) / (x[to] - x[from])), ASIDE_PX / worldPx];
      const label = { name, x: (x[from] + x[to]) / 2 + aside * Math.sin(angle), y: (y[from] + y[to]) / 2 - aside * Math.cos(angle), angle };
      const under = placesUnder(label, half);
      if (!under.every(isClear)) continue;
      taken.push(...under);
      labels.set(name, label);
    }
    if (labels.size === MOST_NAMES) break;
  }
  return [...labels.values()];
}

/**
 * The place between each two letters, and one letter past each end, since some fonts are wider.
 * @param {Label} label
 * @param {number} half Half of its length.
 */
function placesUnder({ name, x, y, angle }, half) {
  return Array.from({ length: name.length + 3 }, (_, letter) => {
    const along = half * ((2 * (letter - 1)) / name.length - 1);
    return [x + along * Math.cos(angle), y + along * Math.sin(angle)];
  });
}
