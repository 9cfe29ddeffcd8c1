// A walk's route as a picture, coloured by level. It needs no library, so it shows with no signal.
// The street map lies under it if its tiles arrive.

import { creditLine } from "../../shared/credit.js";
import { colourOf } from "../../shared/palette.js";
import { METRES_PER_DEGREE } from "../measuring/position.js";
import { distance } from "../words.js";

/** @typedef {import("./unsent-walks.js").RoutePoint} RoutePoint */

const [WIDTH, HEIGHT, MARGIN] = [320, 160, 24];
const TILE = 256;
const CLOSEST_ZOOM = 17;
const LEAST_STEP = 3;
const SCALE_WIDTH = 70;

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.textContent = text;
  return made;
}

/**
 * Web Mercator, at the closest zoom that shows the whole route.
 * @param {RoutePoint[]} route
 */
function frameFor(route) {
  /** @param {RoutePoint} point */
  const onWorld = ({ lat, lon }) => [
    // A route over the antimeridian must not be drawn round the world.
    0.5 + lon / 360 - Math.round((lon - route[0].lon) / 360),
    0.5 - Math.asinh(Math.tan((Math.max(-85, Math.min(85, lat)) * Math.PI) / 180)) / (2 * Math.PI),
  ];
  const places = route.map(onWorld);
  const [[west, east], [north, south]] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((pick) => places.reduce((found, place) => pick(found, place[axis]), places[0][axis])),
  );
  const room = Math.min((WIDTH - 2 * MARGIN) / (east - west), (HEIGHT - 2 * MARGIN) / (south - north));
  const size = Math.min(room, TILE * 2 ** CLOSEST_ZOOM);
  const [left, top] = [(size * (west + east) - WIDTH) / 2, (size * (north + south) - HEIGHT) / 2];
  /** @param {RoutePoint} point */
  const at = (point) => onWorld(point).map((share, axis) => share * size - (axis ? top : left));
  return { size, left, top, at };
}

/**
 * @param {ReturnType<typeof frameFor>} frame
 * @param {string} template
 */
function* tilesUnder({ size, left, top }, template) {
  const z = Math.max(0, Math.round(Math.log2(size / TILE)));
  const [count, side] = [2 ** z, size / 2 ** z];
  for (let y = Math.max(0, Math.floor(top / side)); y < count && y * side < top + HEIGHT; y++) {
    for (let x = Math.floor(left / side); x * side < left + WIDTH; x++) {
      /** @type {Record<string, string | number>} */
      const values = { s: "a", z, x: ((x % count) + count) % count, y, "-y": count - 1 - y };
      const href = template.replace(/\{([\w-]+)\}/g, (_, name) => String(values[name] ?? ""));
      const tile = shape("image", { href, x: x * side - left, y: y * side - top, width: side + 0.5, height: side + 0.5 });
      tile.addEventListener("error", () => tile.remove());
      yield tile;
    }
  }
}

/**
 * Points too close to tell apart become one stretch, of their mean level.
 * @param {RoutePoint[]} route
 * @param {ReturnType<typeof frameFor>} frame
 */
function* stretches(route, { at }) {
  let [from, energy, count] = [at(route[0]), 0, 0];
  for (const point of route) {
    const to = at(point);
    energy += 10 ** (point.laeq_db / 10);
    count++;
    if (Math.hypot(to[0] - from[0], to[1] - from[1]) < LEAST_STEP && point !== route.at(-1)) continue;
    yield { d: `M${from}L${to}`, stroke: point.in_vehicle ? "#999" : colourOf(10 * Math.log10(energy / count)) };
    [from, energy, count] = [to, 0, 0];
  }
}

/**
 * @param {number} lat
 * @param {number} size The width of the world.
 */
function scaleBar(lat, size) {
  const metresEach = (360 * METRES_PER_DEGREE * Math.cos((Math.min(85, Math.abs(lat)) * Math.PI) / 180)) / size;
  const most = SCALE_WIDTH * metresEach;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * ([5, 2].find((step) => step * power <= most) ?? 1);
  return [
    shape("path", { class: "scale", d: `M8 ${HEIGHT - 10}v4h${metres / metresEach}v-4` }),
    shape("text", { x: 11, y: HEIGHT - 11 }, distance(metres)),
  ];
}

/**
 * @param {RoutePoint[]} route
 * @param {Record<string, RoutePoint>} pins By the sign that each shows.
 * @param {{tiles_url: string, tiles_credit: string}} tiles
 * @param {string} label
 */
export function routeMap(route, pins, tiles, label) {
  const frame = frameFor(route);
  const lines = [...stretches(route, frame)];
  const picture = shape("svg", { class: "route", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label });
  if (tiles.tiles_url) picture.append(...tilesUnder(frame, tiles.tiles_url));
  const whole = lines.map(({ d }) => d).join("");
  picture.append(shape("path", { class: "casing", d: whole }));
  for (const line of lines) picture.append(shape("path", line));
  Object.entries(pins).forEach(([sign, point], index) => {
    // One above the route and one below, so that neither hides it or the other.
    const [x, y] = frame.at(point);
    picture.append(shape("text", { class: "pin", x, y: y + (index ? 18 : -7) }, sign));
  });
  picture.append(...scaleBar(route[0].lat, frame.size));
  // A link cannot be part of a picture, so the credit lies over it.
  const framed = Object.assign(document.createElement("div"), { className: "route-frame" });
  const credited = document.createElement("small");
  credited.append(creditLine(tiles.tiles_credit));
  picture.addEventListener("load", ({ target }) => target instanceof SVGImageElement && framed.append(credited), true);
  framed.append(picture);
  return framed;
}
