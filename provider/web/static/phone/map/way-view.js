// The Map tab's walks: choosing where to go, the two ways side by side, and their lines on the map.

import { QuietWay, REFUSALS } from "./quiet-way.js";
import { byId, write } from "../screen.js";
import { nameSearch } from "./street-places.js";
import { points, Problem, PROBLEMS } from "../wording.js";
import { distance, duration, number, t } from "../words.js";

/** @typedef {import("./map-places.js").Place} Place */
/** @typedef {import("./quiet-way.js").Route} Route */
/**
 * @typedef {object} Tab What the Map tab lends.
 * @property {import("./map-streets.js").MapStreets} streets
 * @property {{reply: {source: string} | null, isFree: boolean}} viewing
 * @property {() => Promise<Place>} locate
 * @property {(note: string) => void} say
 */

/** @type {Record<string, {colour: string, title: string}>} */
const KINDS = {
  quiet: { colour: "#0b7268", title: t("way.quiet") },
  shortest: { colour: "#3b4fd0", title: t("way.shortest") },
  loop: { colour: "#0b7268", title: t("way.loop") },
};
const TENTHS = { maximumFractionDigits: 1 };

const part = (/** @type {string} */ id) => /** @type {HTMLInputElement} */ (byId(id));
const minutes = (/** @type {number} */ count) => duration(60 * Math.max(1, Math.round(count)));

/**
 * @param {Route} route
 * @param {boolean} earns
 */
function verdict({ lines, moved, saved_db: savedDb = 0 }, earns) {
  const saved = number(savedDb, TENTHS);
  // The difference of the two times as they are shown.
  const more = lines.quiet ? Math.round(lines.quiet.minutes) - Math.max(1, Math.round(lines.shortest.minutes)) : 0;
  let words = t("way.same");
  if (lines.quiet) words = more > 0 ? t("way.saves", { saved, duration: minutes(more) }) : t("way.savesFreely", { saved });
  if (lines.loop) words = earns ? t("way.loopEarns", { points: points(lines.loop.bits ?? 0) }) : t("way.loopWanted");
  return moved ? `${words} ${moved === "start" ? t("way.startMoved") : t("way.endMoved")}` : words;
}

export class WayView {
  #way;
  #tab;
  #parts;
  #isBusy = false;
  /** @type {Route | null} */
  #drawn = null;
  /** @type {L.FeatureGroup | undefined} */
  #lines;
  /** @type {{shapes: unknown, find: (typed: string) => string[]} | undefined} */
  #search;
  #wantsLevels = false;

  /**
   * @param {ConstructorParameters<typeof QuietWay>[0] & {conversation: {online: boolean}, study: {earns: boolean}}} parts
   * @param {import("../memory.js").Memory} memory
   * @param {Tab} tab
   */
  constructor(parts, memory, tab) {
    this.#way = new QuietWay(parts, memory);
    this.#tab = tab;
    this.#parts = parts;
    part("way-name").placeholder = t("way.search");
    part("way-name").oninput = () => this.#suggest();
    part("way-name").onkeydown = ({ key }) => key === "Escape" && this.#forgetSearch();
    part("map-ground").onpointerdown = () => this.#forgetSearch();
    part("way-search").onsubmit = (event) => {
      event.preventDefault();
      part("way-names").querySelector("button")?.click();
    };
    part("way-loop").onclick = () => this.#attend(async () => this.#way.findLoop(await tab.locate(), tab.streets.spots));
    part("way-levels").onclick = () => (this.#wantsLevels = !this.#wantsLevels);
    part("way-end").onclick = () => this.#way.keep(null);
  }

  get hasRoute() {
    return Boolean(this.#way.route);
  }

  /** A route is on the map in place of the levels, so no time is to be spent. */
  get isFollowing() {
    return this.hasRoute && !this.#wantsLevels;
  }

  /** The next look at the map is free again, if there is a route. */
  leave() {
    this.#wantsLevels = false;
  }

  /** @param {{place?: Place, name: string}} goal */
  walkTo(goal) {
    const { viewing, streets, locate } = this.#tab;
    return this.#attend(async () => {
      if (viewing.reply?.source === "denied") throw new Problem(REFUSALS.no_time);
      if (viewing.isFree) throw new Problem(REFUSALS.out_of_view);
      await this.#way.findWay(await locate(), goal, streets.spots, part("period").value);
    });
  }

  /** @param {L.Map | undefined} map */
  draw(map) {
    const { route } = this.#way;
    part("way").hidden = !route;
    part("way-search").hidden = Boolean(route) || !this.#tab.streets.shapes;
    part("map-tools").hidden = this.isFollowing;
    write("way-levels", this.isFollowing ? t("way.showLevels") : t("way.hideLevels"));
    if (!map || route === this.#drawn) return;
    const isNew = route?.made !== this.#drawn?.made;
    this.#drawn = route;
    this.#lines?.remove();
    if (!route) return;
    this.#describe(route, isNew);
    this.#lines = L.featureGroup(linesOf(route)).addTo(map);
    if (!isNew) return;
    map.closePopup().invalidateSize();
    map.fitBounds(this.#lines.getBounds(), { animate: false, maxZoom: 17, paddingTopLeft: [24, 24], paddingBottomRight: [64, 40] });
  }

  /**
   * One request at a time, and one sentence if it fails.
   * @param {() => Promise<void>} work
   */
  async #attend(work) {
    if (this.#isBusy) return;
    this.#isBusy = true;
    this.#forgetSearch();
    this.#tab.say(t("way.finding"));
    try {
      if (!this.#parts.conversation.online) throw new Problem(REFUSALS.no_signal);
      await work();
      this.#wantsLevels = false;
      this.#tab.say("");
    } catch (error) {
      this.#tab.say(error instanceof Problem ? error.message : PROBLEMS.noFix);
    } finally {
      this.#isBusy = false;
    }
  }

  #suggest() {
    const [{ shapes, spots }, typed] = [this.#tab.streets, part("way-name").value];
    if (!this.#search || this.#search.shapes !== shapes) this.#search = { shapes, find: nameSearch(spots) };
    const choices = this.#search.find(typed).map((name) =>
      Object.assign(document.createElement("button"), { type: "button", textContent: name, onclick: () => this.walkTo({ name }) }),
    );
    const none = Object.assign(document.createElement("p"), { textContent: t("way.noSuchStreet") });
    part("way-names").replaceChildren(...(choices.length || !typed.trim() ? choices : [none]));
  }

  #forgetSearch() {
    part("way-name").value = "";
    part("way-name").blur();
    part("way-names").replaceChildren();
  }

  /**
   * @param {Route} route
   * @param {boolean} isNew
   */
  #describe(route, isNew) {
    write("way-title", route.name ? t("way.to", { name: route.name }) : "");
    write("way-verdict", verdict(route, this.#parts.study.earns));
    const choices = part("way-choices");
    if (isNew) choices.replaceChildren(...Object.entries(route.lines).map(([kind, line]) => this.#choice(route, kind, line)));
    for (const button of choices.querySelectorAll("button")) button.setAttribute("aria-pressed", String(button.value === route.chosen));
  }

  /**
   * @param {Route} route
   * @param {string} kind
   * @param {import("./quiet-way.js").Line} line
   */
  #choice(route, kind, line) {
    const button = Object.assign(document.createElement("button"), { value: kind, onclick: () => this.#way.keep({ ...route, chosen: kind }) });
    const level = line.level_db == null ? "" : `${number(line.level_db, TENTHS)}\u00a0dB`;
    const figures = `${minutes(line.minutes)} · ${distance(Math.round(line.length_m / 10) * 10)}\n${level}`.trim();
    button.append(KINDS[kind].title, " ", Object.assign(document.createElement("small"), { textContent: figures }));
    button.style.setProperty("--way", KINDS[kind].colour);
    return button;
  }
}

/**
 * The chosen way lies on top, and the other is thin and dotted. Its start is a ring, and its end a dot.
 * @param {Route} route
 */
function linesOf({ lines, chosen }) {
  const placesOf = (/** @type {string} */ kind) => lines[kind].geometry.coordinates.map(([lon, lat]) => L.latLng(lat, lon));
  const [places, interactive] = [placesOf(chosen), false];
  const end = { interactive, radius: 7, weight: 3, fillOpacity: 1 };
  return [
    ...[...Object.keys(lines).filter((kind) => kind !== chosen), chosen].flatMap((kind) => [
      L.polyline(placesOf(kind), { interactive, color: "#fff", weight: kind === chosen ? 10 : 7 }),
      L.polyline(placesOf(kind), { interactive, color: KINDS[kind].colour, ...(kind === chosen ? { weight: 6 } : { weight: 4, dashArray: "1 7" }) }),
    ]),
    L.circleMarker(places[places.length - 1], { ...end, color: "#fff", fillColor: "#1f1a24" }),
    L.circleMarker(places[0], { ...end, color: "#1f1a24", fillColor: "#fff" }),
  ];
}
