// A Leaflet map of H3 cells. Its libraries are fetched when the first map is made.

import { colourOf } from "./palette.js";

function load(tag, properties) {
  return new Promise((onload, onerror) => {
    const element = Object.assign(document.createElement(tag), properties, { onload, onerror });
    document.head.append(element);
  });
}

/** Leaflet takes a string for HTML, so text goes to it as an element. */
export function asText(text) {
  return Object.assign(document.createElement("span"), { textContent: text });
}

function describeCell(cell) {
  const doubt = cell.uncertainty_db ? ` ± ${Math.round(cell.uncertainty_db)}` : "";
  const people = cell.contributors === 1 ? "1 person" : `${cell.contributors} people`;
  return `${Math.round(cell.laeq_db)}${doubt} dB${cell.contributors ? `, from ${people}` : ""}`;
}

export class CellMap {
  #cells;
  #style;

  /** `tiles` has the `tiles_url` and `tiles_credit` of /config.json. */
  static async create(element, tiles, zoomTitles = {}) {
    await Promise.all([
      globalThis.L ?? load("link", { rel: "stylesheet", href: "/static/vendor/leaflet.css" }),
      globalThis.L ?? load("script", { src: "/static/vendor/leaflet.js" }),
      globalThis.h3 ?? load("script", { src: "/static/vendor/h3.js" }),
    ]);
    return new CellMap(element, tiles, zoomTitles);
  }

  constructor(element, tiles, zoomTitles) {
    const options = { preferCanvas: true, zoomControl: false, maxZoom: 18, worldCopyJump: true };
    this.leaflet = L.map(element, options).setView([20, 0], 1);
    this.leaflet.attributionControl.setPrefix(false);
    L.control.zoom({ position: "bottomright", ...zoomTitles }).addTo(this.leaflet);
    L.control.scale({ imperial: false }).addTo(this.leaflet);
    if (tiles.tiles_url) {
      const attribution = asText(tiles.tiles_credit).innerHTML;
      L.tileLayer(tiles.tiles_url, { attribution }).addTo(this.leaflet);
    }
    this.#style = { color: "#fff", opacity: 0.6, weight: 1, fillOpacity: tiles.tiles_url ? 0.7 : 1 };
    this.#cells = L.featureGroup().addTo(this.leaflet);
  }

  /** Replaces the cells. `describe` gives the text that a tap on one shows. */
  show(cells, describe = describeCell) {
    this.#cells.clearLayers();
    for (const cell of cells) {
      L.polygon(outline(cell.h3), { ...this.#style, fillColor: colourOf(cell.laeq_db) })
        .on("click", ({ latlng }) => this.leaflet.openPopup(asText(describe(cell)), latlng))
        .addTo(this.#cells);
    }
  }

  fitCells() {
    const bounds = this.#cells.getBounds();
    if (bounds.isValid()) this.leaflet.fitBounds(bounds, { maxZoom: 16, animate: false });
  }
}

/** A cell on the antimeridian must not be drawn round the world. */
function outline(index) {
  const corners = h3.cellToBoundary(index);
  const first = corners[0][1];
  return corners.map(([lat, lon]) => [lat, lon - 360 * Math.round((lon - first) / 360)]);
}
