// The published map, and the search for a street. A page in a folder may neither import nor fetch,
// so `writing.py` joins this to the modules that it imports, and the levels come as a script.

import { colourOf, legend } from "../static/shared/palette.js";
import { StreetLayer } from "../static/shared/street-layer.js";
import { StreetShapes } from "../static/shared/street-shapes.js";

/**
 * @typedef {object} Published
 * @property {[lat: number, lon: number][]} stations
 * @property {number[]} bounds West, south, east and north of what was measured.
 * @property {import("../static/shared/street-shapes.js").Packed | null} shapes
 * @property {import("../static/shared/street-layer.js").Levels} levels
 * @property {[corners: [number, number][], level: number, people: number][]} cells
 * @property {[name: string, mean: number, low: number, high: number, measured: number][]} streets The loudest first. `measured` is a percentage of its length.
 */

const [MOST_FOUND, CLOSEST_ZOOM] = [6, 17];
// A smaller difference between two streets may be chance.
const CLEAR_DB = 3;
const published = /** @type {Published} */ (Reflect.get(window, "published"));
const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {Record<string, string>} */
const lines = JSON.parse(byId("map").dataset.lines ?? "");

/**
 * @param {string} name
 * @param {Record<string, string | number>} values
 */
const say = (name, values = {}) => lines[name].replace(/\{(\w+)\}/g, (_, key) => String(values[key]));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} textContent
 */
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

/** Neither accents, capitals nor hyphens need be typed. */
const plain = (/** @type {string} */ text) =>
  text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "").replaceAll("œ", "oe").replaceAll("ß", "ss").replace(/[^\p{L}\p{N}]+/gu, " ").trim();

/**
 * @param {L.Map} map
 * @param {L.LatLng} where
 * @param {string} title
 * @param {string} text
 */
function tell(map, where, title, text) {
  const content = document.createElement("div");
  content.append(element("strong", title), element("div", text));
  L.popup({ maxWidth: 220 }).setLatLng(where).setContent(content).openOn(map);
}

/** @param {L.Map} map */
function showCells(map) {
  const cells = published.cells.map(([corners, level_db, people]) =>
    L.polygon(corners, { color: "#1f1a24", weight: 0.5, fillColor: colourOf(level_db), fillOpacity: 1 }).on("click", ({ latlng }) =>
      tell(map, latlng, `${Math.round(level_db)} dB`, say("site.people", { people })),
    ),
  );
  L.featureGroup(cells).addTo(map);
}

/**
 * @param {L.Map} map
 * @param {StreetShapes} shapes
 */
function showStreets(map, shapes) {
  const { level_db, measured } = published.levels;
  const layer = new StreetLayer(map, shapes, (stretch) => {
    const level = Math.round(Number(level_db[stretch]));
    const name = shapes.nameOf(shapes.wayOf(stretch)) || say("street.nameless");
    tell(map, layer.middleOf(stretch), name, say(measured[stretch] ? "site.hereMeasured" : "site.hereModelled", { level }));
  });
  layer.show(published.levels);
}

/**
 * @param {L.Map} map
 * @param {StreetShapes} shapes
 */
function offerSearch(map, shapes) {
  const field = /** @type {HTMLInputElement} */ (byId("street"));
  const streets = published.streets.map((street) => ({ street, key: plain(street[0]) }));
  streets.sort((a, b) => a.key.length - b.key.length || a.key.localeCompare(b.key));
  const [, typicalDb] = published.streets[Math.floor(streets.length / 2)];
  // It lies under the streets, so that the chosen one keeps its colours.
  map.createPane("chosen").style.zIndex = "250";
  const halo = L.polyline([], { pane: "chosen", color: "#86e0f2", weight: 18, interactive: false }).addTo(map);

  /** @param {Published["streets"][number]} street */
  function choose([name, level, low, high, measured]) {
    const ways = [...shapes.rank.keys()].filter((way) => shapes.nameOf(way) === name);
    halo.setLatLngs(ways.map((way) => {
      const [from, to] = shapes.pointsOf(way);
      return Array.from({ length: to - from }, (_, along) => map.unproject([shapes.x[from + along] * 256, shapes.y[from + along] * 256], 0));
    }));
    map.closePopup().fitBounds(halo.getBounds(), { maxZoom: CLOSEST_ZOOM, padding: [30, 30], animate: false });
    const share = (measured / 100).toLocaleString(document.documentElement.lang, { style: "percent" });
    const difference = Math.abs(level - typicalDb);
    const said = [
      say(low < high ? "site.streetRange" : "site.streetLevel", { level, low, high }),
      say(difference < CLEAR_DB ? "site.likeMost" : level > typicalDb ? "site.louderThan" : "site.quieterThan", { difference }),
      measured ? say("site.streetMeasured", { share }) : say("site.streetModelled"),
    ];
    field.value = name;
    history.replaceState(null, "", `#${new URLSearchParams({ street: name })}`);
    byId("found").replaceChildren();
    byId("answer").replaceChildren(element("strong", name), element("p", said.join(" ")));
    byId("answer").focus({ preventScroll: true });
    byId(byId("map").offsetTop < byId("finder").offsetTop ? "map" : "finder").scrollIntoView();
  }

  function matches() {
    const words = plain(field.value).split(" ");
    const has = (/** @type {string} */ key) => words.every((word) => key.includes(word));
    const found = streets.filter(({ key }) => has(key));
    if (found.length) return found;
    // People type their house's number too.
    const unnumbered = words.filter((word) => !/^\d/.test(word));
    return unnumbered.length ? streets.filter(({ key }) => unnumbered.every((word) => key.includes(word))) : [];
  }

  field.addEventListener("input", () => {
    const found = field.value.trim() ? matches().slice(0, MOST_FOUND) : [];
    byId("found").replaceChildren(
      ...found.map(({ street }) => Object.assign(element("button", street[0]), { type: "button", onclick: () => choose(street) })),
    );
    byId("answer").replaceChildren(field.value.trim() && !found.length ? say("site.noSuchStreet") : "");
  });
  byId("finder").addEventListener("submit", (event) => {
    event.preventDefault();
    const [first] = field.value.trim() ? matches() : [];
    if (first) choose(first.street);
  });

  /** @param {string} hash */
  function follow(hash) {
    const found = published.streets.find(([name]) => name === new URLSearchParams(hash.slice(1)).get("street"));
    if (found) choose(found);
  }
  // A link to the street that is already chosen changes no address, and must still lead up to it.
  for (const link of document.querySelectorAll("a")) link.addEventListener("click", () => link.hash === location.hash && follow(link.hash));
  addEventListener("hashchange", () => follow(location.hash));
  follow(location.hash);
}

function start() {
  const map = L.map("map", { zoomControl: false, scrollWheelZoom: false, maxZoom: CLOSEST_ZOOM + 1, zoomSnap: 0.25 });
  // The wheel scrolls the page until the map has been clicked.
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  map.attributionControl.setPrefix(false);
  L.control.zoom({ zoomInTitle: say("map.zoomIn"), zoomOutTitle: say("map.zoomOut") }).addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  byId("legend").append(legend(say("level.legend")));
  for (const mark of document.querySelectorAll("[data-db]")) {
    /** @type {HTMLElement} */ (mark).style.background = colourOf(Number(mark.getAttribute("data-db")));
  }
  const [west, south, east, north] = published.bounds;
  map.fitBounds([[south, west], [north, east]], { maxZoom: CLOSEST_ZOOM - 1, padding: [12, 12] });
  published.stations.forEach((place, row) => {
    const html = Object.assign(element("a", say("site.station", { number: row + 1 })), { href: `#station-${row + 1}` });
    L.marker(place, { icon: L.divIcon({ html, className: "station-mark", iconSize: [12, 12] }), keyboard: false }).addTo(map);
  });
  if (!published.shapes) return showCells(map);
  const shapes = new StreetShapes(published.shapes);
  showStreets(map, shapes);
  if (published.streets.length) offerSearch(map, shapes);
}

start();
