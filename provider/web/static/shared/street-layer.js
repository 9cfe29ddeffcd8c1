// Streets on a Leaflet map, coloured by level and named. They are painted a tile at a time, so
// panning paints only the ground that comes into view.

import { credit } from "./credit.js";
import { colourOf } from "./palette.js";
import { placeNames } from "./street-names.js";

/** @typedef {import("./street-shapes.js").StreetShapes} StreetShapes */
/**
 * Each has an entry for each stretch. One with no level is drawn grey, and one that is not `measured` dashed.
 * @typedef {{level_db: ArrayLike<number | null | undefined>, measured: ArrayLike<number | boolean>}} Levels
 */

const [TILE_PX, SHARPNESS, TAP_PX] = [256, 2, 14];
const [NO_LEVEL, EDGE] = ["#8f8896", "#1f1a2499"];
// By rank: the width at zoom 15, its growth with each zoom, and the zooms from which a way is drawn and named.
const WIDTH_PX = [5.5, 4, 2.4, 1.5];
const GROWTH = [1.18, 1.22, 1.35, 1.35];
const DRAWN_FROM = [0, 9, 11, 13];
const NAMED_FROM = [13, 14, 15, 16];
// A city with more stretches than this shows its lesser ways only from closer in.
const [MANY_STRETCHES, CLOSER_BY] = [50_000, 2];
// Further out, a way may be shorter than a dash, so stretches are left out to make the gaps.
const [DASHED_FROM, GAP_PX] = [13, 2.5];

export class StreetLayer {
  #map;
  #tiles;
  #names = L.layerGroup();
  /** @type {Map<HTMLElement, L.Coords>} */
  #painted = new Map();
  /** @type {Levels} */
  #levels = { level_db: [], measured: [] };
  #events;

  /**
   * @param {L.Map} map
   * @param {StreetShapes} shapes
   * @param {(stretch: number) => void} [onTap]
   */
  constructor(map, shapes, onTap) {
    this.#map = map;
    this.shapes = shapes;
    const createTile = (/** @type {L.Coords} */ coords) => {
      const canvas = document.createElement("canvas");
      this.#painted.set(canvas, coords);
      return this.#paint(canvas, coords);
    };
    const options = { attribution: credit(shapes.credit), pane: "streets", className: "street-tiles", updateWhenZooming: false };
    // Above the ground's tiles, and below cells, outlines and marks.
    (map.getPane("streets") ?? map.createPane("streets")).style.zIndex = "300";
    this.#tiles = Object.assign(L.gridLayer(options), { createTile });
    this.#tiles.on("tileunload", ({ tile }) => this.#painted.delete(tile));
    this.#events = {
      moveend: () => this.#name(),
      click: (/** @type {L.LeafletMouseEvent} */ { latlng }) => {
        const stretch = this.stretchAt(latlng);
        if (stretch !== undefined) onTap?.(stretch);
      },
    };
  }

  /**
   * Puts the streets on the map, or gives them new levels.
   * @param {Levels} levels
   */
  show(levels) {
    this.#levels = levels;
    for (const [canvas, coords] of this.#painted) this.#paint(/** @type {HTMLCanvasElement} */ (canvas), coords);
    if (this.#map.hasLayer(this.#tiles)) return;
    this.#map.addLayer(this.#tiles).addLayer(this.#names).on(this.#events);
    this.#map.getContainer().classList.add("has-streets");
    this.#name();
  }

  hide() {
    this.#map.removeLayer(this.#tiles).removeLayer(this.#names).off(this.#events);
    this.#map.getContainer().classList.remove("has-streets");
  }

  /** West, south, east and north. */
  get box() {
    const [left, top, right, bottom] = this.shapes.extent;
    const [low, high] = [this.#onMap({ x: left, y: bottom }), this.#onMap({ x: right, y: top })];
    return [low.lng, low.lat, high.lng, high.lat];
  }

  /**
   * The stretch that a finger there means, if any.
   * @param {L.LatLng} latlng
   */
  stretchAt(latlng) {
    const zoom = this.#map.getZoom();
    return this.shapes.stretchAt(this.#onWorld(latlng), TAP_PX / (TILE_PX * 2 ** zoom), this.#lastDrawn(zoom));
  }

  /** @param {number} stretch */
  middleOf(stretch) {
    return this.#onMap(this.shapes.middleOf(stretch));
  }

  /** @param {{x: number, y: number}} place */
  #onMap({ x, y }) {
    return this.#map.unproject([x * TILE_PX, y * TILE_PX], 0);
  }

  /** @param {L.LatLng} latlng */
  #onWorld(latlng) {
    return this.#map.project(latlng, 0).divideBy(TILE_PX);
  }

  /** @param {number} zoom */
  #lastDrawn(zoom) {
    const closer = this.shapes.count > MANY_STRETCHES ? CLOSER_BY : 0;
    return Math.max(0, DRAWN_FROM.filter((from) => Math.round(zoom) >= from + closer).length - 1);
  }

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {L.Coords} coords
   */
  #paint(canvas, { x: column, y: row, z: zoom }) {
    const { x, y, rank, firstStretch, firstPoint, extent } = this.shapes;
    const [tiles, widths] = [2 ** zoom, WIDTH_PX.map((width, each) => width * GROWTH[each] ** (zoom - 15))];
    // Streets that cross the antimeridian lie in the next copy of the world.
    const left = column / tiles + Math.round(extent[0] - column / tiles) * Number(zoom > 1);
    const [top, worldPx] = [row / tiles, tiles * TILE_PX];
    const margin = widths[0] / worldPx;
    const ways = this.shapes.waysIn([left - margin, top - margin, left + 1 / tiles + margin, top + 1 / tiles + margin], this.#lastDrawn(zoom));
    canvas.width = canvas.height = ways.length ? TILE_PX * SHARPNESS : 1;

    // One path for each look, in which stretches that follow each other are one line.
    /** @type {Map<string, {path: Path2D, rank: number, colour: string, dashed: boolean}>} */
    const looks = new Map();
    for (const way of ways) {
      let before;
      for (let stretch = firstStretch[way]; stretch < firstStretch[way + 1]; stretch++) {
        const levelDb = this.#levels.level_db[stretch] ?? NaN;
        const [colour, dashed] = Number.isNaN(levelDb) ? [NO_LEVEL, false] : [colourOf(levelDb), !this.#levels.measured[stretch]];
        let point = firstPoint[stretch];
        if (dashed && zoom < DASHED_FROM && (Math.floor((x[point] * worldPx) / GAP_PX) + Math.floor((y[point] * worldPx) / GAP_PX)) % 3 === 0) {
          before = undefined;
          continue;
        }
        const key = `${rank[way]}${colour}${dashed}`;
        const look = looks.get(key) ?? { path: new Path2D(), rank: rank[way], colour, dashed };
        if (look !== before) {
          looks.set(key, (before = look));
          look.path.moveTo((x[point] - left) * worldPx, (y[point] - top) * worldPx);
        }
        while (++point < firstPoint[stretch + 1]) look.path.lineTo((x[point] - left) * worldPx, (y[point] - top) * worldPx);
      }
    }

    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    pen.scale(SHARPNESS, SHARPNESS);
    pen.lineJoin = "round";
    for (let each = WIDTH_PX.length - 1; each >= 0; each--) {
      const [width, ofRank] = [widths[each], [...looks.values()].filter((look) => look.rank === each)];
      // What is only modelled is dashed and thinner. Drawn paler, it would read as quieter.
      pen.setLineDash(zoom < DASHED_FROM ? [] : [1.5 + 1.5 * width, 1 + 0.6 * width]);
      Object.assign(pen, { lineCap: "butt", lineWidth: 0.75 * width });
      for (const { path, colour } of ofRank.filter((look) => look.dashed)) Object.assign(pen, { strokeStyle: colour }).stroke(path);
      const solid = ofRank.filter((look) => !look.dashed);
      pen.setLineDash([]);
      Object.assign(pen, { lineCap: "round", lineWidth: width + Math.min(1.2, width / 4), strokeStyle: EDGE });
      for (const { path, colour } of solid) if (colour !== NO_LEVEL) pen.stroke(path);
      pen.lineWidth = width;
      for (const { path, colour } of solid) Object.assign(pen, { strokeStyle: colour }).stroke(path);
    }
    return canvas;
  }

  #name() {
    const [zoom, bounds] = [this.#map.getZoom(), this.#map.getBounds()];
    const [low, high] = [this.#onWorld(bounds.getNorthWest()), this.#onWorld(bounds.getSouthEast())];
    const lastRank = Math.min(this.#lastDrawn(zoom), NAMED_FROM.filter((from) => Math.round(zoom) >= from).length - 1);
    this.#names.clearLayers();
    for (const label of placeNames(this.shapes, [low.x, low.y, high.x, high.y], TILE_PX * 2 ** zoom, lastRank)) {
      const html = Object.assign(document.createElement("span"), { textContent: label.name });
      html.style.transform = `translate(-50%, -50%) rotate(${label.angle}rad)`;
      const icon = L.divIcon({ html, className: "street-name", iconSize: [0, 0] });
      L.marker(this.#onMap(label), { icon, interactive: false, keyboard: false, zIndexOffset: -1000 }).addTo(this.#names);
    }
  }
}
