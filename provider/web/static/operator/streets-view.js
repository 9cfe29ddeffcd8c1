// The streets on the operator's map, and the lists of the loudest and quietest.

import { colourOf } from "../shared/palette.js";
import { StreetLayer } from "../shared/street-layer.js";
import { StreetShapes } from "../shared/street-shapes.js";
import { fill, make } from "./elements.js";
import { estimated, people, usually, whatWasMeasured, WHEN } from "./estimate-words.js";
import { get } from "./provider.js";
import { moment, percent } from "./wording.js";

/** @typedef {import("./estimate-words.js").Cell} Cell */
/** @typedef {import("./estimate-words.js").Hours} Hours */
/** @typedef {{name: string, level_db: number, level_sd_db: number, contributors: number, length_m: number, stretch: number}} NamedStreet */
/**
 * @typedef {object} Levels
 * @property {number} version
 * @property {number} as_of
 * @property {(number | null)[]} level_db
 * @property {number[]} level_sd_db
 * @property {number[]} measured
 * @property {number[]} contributors
 * @property {number} measured_share
 * @property {NamedStreet[]} loudest
 * @property {NamedStreet[]} quietest
 */
/** @typedef {{layer: StreetLayer, levels: Levels, hours: Hours}} Streets */

const STREET_ZOOM = 16;
// A city's levels are a long answer, so the same question waits this long for each stretch.
const REST_MS = 0.1;

/**
 * @param {unknown[]} [these]
 * @param {unknown[]} [those]
 */
const differ = (these = [], those = []) => these.some((value, row) => value !== those[row]);

export class StreetsView {
  #map;
  #lists;
  #cellAt;
  #popup = L.popup({ maxWidth: 260 });
  #tapped = 0;
  /** @type {Streets | undefined} */
  #shown;
  /** @type {{question: string, until: number, streets: Streets} | undefined} */
  #kept;
  /** @type {{version: number, layer: Promise<StreetLayer | undefined>} | undefined} */
  #shapes;

  /**
   * @param {L.Map} map
   * @param {HTMLElement} lists
   * @param {(place: L.LatLng) => Cell | undefined} cellAt
   */
  constructor(map, lists, cellAt) {
    this.#map = map;
    this.#lists = lists;
    this.#cellAt = cellAt;
  }

  /**
   * What to `show`, or nothing if the streets have gone, or changed in the middle of the asking.
   * @param {{hours: Hours, version: number}} wanted With a period.
   * @returns {Promise<Streets | undefined>}
   */
  async ask(wanted) {
    const question = JSON.stringify(wanted);
    if (this.#kept?.question === question && performance.now() < this.#kept.until) return this.#kept.streets;
    /** @type {Levels | null} */
    const levels = await get("api/street-levels", wanted);
    if (!levels) return undefined;
    if (this.#shapes?.version !== levels.version) this.#shapes = { version: levels.version, layer: this.#load() };
    const layer = await this.#shapes.layer;
    if (layer?.shapes.version !== levels.version) return undefined;
    const streets = { layer, levels, hours: wanted.hours };
    this.#kept = { question, until: performance.now() + REST_MS * layer.shapes.count, streets };
    return streets;
  }

  async #load() {
    try {
      const packed = await get("api/streets");
      return packed ? new StreetLayer(this.#map, new StreetShapes(packed), (stretch) => this.#say(stretch)) : undefined;
    } catch (refusal) {
      this.#shapes = undefined;
      throw refusal;
    }
  }

  /** @param {Streets | undefined} streets */
  show(streets) {
    const [levels, before] = [streets?.levels, this.#shown?.levels];
    const isNew = streets?.layer !== this.#shown?.layer || differ(levels?.level_db, before?.level_db) || differ(levels?.measured, before?.measured);
    if (streets?.layer !== this.#shown?.layer) {
      this.#shown?.layer.hide();
      this.#map.closePopup();
    }
    this.#shown = streets;
    this.#lists.hidden = !streets?.levels.loudest.length;
    if (!streets) return;
    if (isNew) streets.layer.show(streets.levels);
    fill(this.#lists, [this.#list("Loudest", streets.levels.loudest), this.#list("Quietest", streets.levels.quietest)]);
    const words = this.#popup.isOpen() && this.#describe(streets, this.#tapped);
    if (words && !words.isEqualNode(/** @type {Node} */ (this.#popup.getContent()))) this.#popup.setContent(words);
  }

  get note() {
    if (!this.#shown) return "";
    const { level_db: levels, measured_share: share, as_of: asOf } = this.#shown.levels;
    if (levels.every((level) => level === null)) return "The streets have no level yet.";
    const measured = !share ? "None" : share < 0.01 ? "Under 1%" : percent(share);
    return `${measured} of the streets’ length is measured${WHEN[this.#shown.hours]}, as of ${moment(asOf)}.`;
  }

  /**
   * @param {string} heading
   * @param {NamedStreet[]} streets
   */
  #list(heading, streets) {
    const rows = streets.map(({ name, level_db: levelDb, level_sd_db: sdDb, contributors, length_m: lengthM, stretch }) => {
      const swatch = make("span", { className: "swatch" });
      swatch.style.background = colourOf(levelDb);
      const onclick = () => this.#goTo(stretch);
      const figures = `${estimated(levelDb, sdDb)}, ${people(contributors)}, ${lengthM.toLocaleString("en")} m`;
      const button = make("button", { className: "link", name, value: stretch, onclick }, name);
      return make("li", {}, swatch, button, make("p", { className: "faint" }, figures));
    });
    return make("div", { hidden: !rows.length }, make("h3", {}, heading), make("ol", { ariaLabel: `${heading} streets` }, ...rows));
  }

  /** @param {number} stretch */
  #goTo(stretch) {
    if (!this.#shown) return;
    this.#map.setView(this.#shown.layer.middleOf(stretch), Math.max(STREET_ZOOM, this.#map.getZoom()), { animate: false });
    this.#map.getContainer().scrollIntoView({ block: "nearest" });
    this.#say(stretch);
  }

  /** @param {number} stretch */
  #say(stretch) {
    if (!this.#shown) return;
    this.#tapped = stretch;
    this.#popup.setLatLng(this.#shown.layer.middleOf(stretch)).setContent(this.#describe(this.#shown, stretch)).openOn(this.#map);
  }

  /**
   * @param {Streets} streets
   * @param {number} stretch
   */
  #describe({ layer, levels, hours }, stretch) {
    const [levelDb, cell] = [levels.level_db[stretch], this.#cellAt(layer.middleOf(stretch))];
    const estimate = levelDb === null ? "No level yet." : usually(levelDb, levels.level_sd_db[stretch], hours);
    const unmeasured = levels.contributors[stretch] ? "Only modelled: too little data at these hours." : "Only modelled: nobody has measured here.";
    return make(
      "div",
      {},
      make("b", {}, layer.shapes.nameOf(layer.shapes.wayOf(stretch)) || "A way with no name"),
      make("p", {}, `${estimate} ${levels.measured[stretch] ? "" : unmeasured}`),
      make("p", {}, cell ? whatWasMeasured(cell, hours) : levels.contributors[stretch] ? "Zoom in for what was measured." : ""),
    );
  }
}
