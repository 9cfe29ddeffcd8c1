// The whole map, for a measure and a period of the operator's choice.

import { CellMap, isDoubtful } from "../shared/cell-map.js";
import { estimateOf } from "../shared/estimate.js";
import { HIGHEST_DB, LOWEST_DB, legend } from "../shared/palette.js";
import { byId, make } from "./elements.js";
import { tooLittle, usually, whatWasMeasured } from "./estimate-words.js";
import { whatWasHeard } from "./estimate-words.js";
import { Refusal, get, newest } from "./provider.js";
import { StreetsView } from "./streets-view.js";
import { count, duration, moment, several } from "./wording.js";

// What is not a level borrows the levels' ten colours, with nine `steps` between them.
const MEASURES = {
  laeq_db: { label: "Average (LAeq)" },
  l10_db: { label: "Peaks (L10)" },
  l50_db: { label: "Median (L50)" },
  l90_db: { label: "Background (L90)" },
  lday_db: { label: "Day (Lday)" },
  levening_db: { label: "Evening (Levening)" },
  lnight_db: { label: "Night (Lnight)" },
  lden_db: { label: "All day (Lden)" },
  uncertainty_db: { label: "Uncertainty", unit: "± dB", steps: [1, 2, 3, 4, 5, 6, 7, 8, 9] },
  contributors: { label: "People", unit: "people", steps: [2, 3, 4, 6, 10, 20, 50, 100, 200] },
  seconds: { label: "Time measured", unit: "s", steps: [10, 30, 60, 120, 300, 1000, 3000, 10_000, 30_000] },
};

// The provider merges cells until no more than this many are in view.
const MOST_CELLS = 1000;
const WORKING = "Working out the map…";

export class MapView {
  #map;
  #report;
  #answer;
  #drawn;
  #fitted = false;
  #fittedStreets;
  #hasArea;
  #areaIsShown = false;
  #streets;
  #streetsVersion = null;
  #estimates = true;
  #note = byId("map-note");

  constructor(report) {
    const choices = Object.entries(MEASURES).map(([value, { label }]) => make("option", { value }, label));
    byId("measure").append(...choices);
    byId("measure").onchange = () => this.#answer && this.#draw();
    byId("fit").onclick = async () => fit(await this.#map, this.#answer?.extent ?? this.#answer?.streets?.layer.box);
    for (const id of ["estimate", "measured"]) {
      byId(id).onclick = () => {
        this.#estimates = id === "estimate";
        [byId("estimate").ariaPressed, byId("measured").ariaPressed] = [this.#estimates, !this.#estimates];
        [byId("hours").hidden, byId("measure").hidden] = [!this.#estimates, this.#estimates];
        report(this.refresh());
      };
    }
    this.#report = report;
    for (const id of ["hours", "period", "since", "until"]) {
      byId(id).onchange = () => {
        byId("dates").hidden = byId("period").value !== "chosen";
        this.#note.textContent = WORKING;
        report(this.refresh());
      };
    }
    // A date without its time changes no value.
    for (const id of ["since", "until"]) byId(id).onblur = ({ target }) => target.validity.badInput && target.onchange();
  }

  /** A large trial opens on the live map, which is stored and so needs no summing. */
  adopt({ map: { window_s: windowS, is_small: isSmall, has_area: hasArea, streets_version: streetsVersion } }) {
    this.#streetsVersion = streetsVersion;
    byId("no-streets").hidden = streetsVersion !== null;
    if (this.#hasArea !== undefined) return;
    this.#hasArea = hasArea;
    const reach = windowS < 172_800 ? duration(windowS) : `${Math.round(windowS / 86_400)} days`;
    byId("period").querySelector("[value=live]").text = `Live map (${reach})`;
    if (!isSmall) byId("period").value = "live";
  }

  refresh = newest(
    async () => {
      this.#map ??= this.#create();
      if (isHalfTyped()) return { cells: [], refusal: new Refusal(400, "give both a date and a time, with the year in full, or leave the field empty") };
      const view = this.#fitted && this.#answer.measured > MOST_CELLS ? inView(await this.#map) : {};
      const [hours, version] = [byId("hours").value, this.#streetsVersion];
      const asked = Promise.all([
        get("api/map", { ...period(), ...view, most: MOST_CELLS }),
        this.#estimates && version !== null ? this.#map.then(() => this.#streets?.ask({ ...period(), hours, version })) : undefined,
      ]);
      return asked.then(([answer, streets]) => ({ ...answer, streets })).catch((refusal) => {
        if (!(refusal instanceof Refusal)) throw refusal;
        // The map of another choice must not pass for this one's.
        const isOutdated = refusal.status === 400 || this.#note.textContent === WORKING;
        return { cells: [], ...(!isOutdated && this.#answer), refusal };
      });
    },
    async (answer) => {
      this.#answer = answer;
      for (const cell of answer.cells) cell.heard = answer.heard?.cells[cell.h3];
      await this.#draw();
      if (answer.refusal && answer.refusal.status !== 400) throw answer.refusal;
    },
  );

  async #create() {
    try {
      const config = await (await fetch("/config.json")).json();
      const map = await CellMap.create(byId("map"), config);
      map.leaflet.options.zoomSnap = 0.25;
      new ResizeObserver(() => map.leaflet.invalidateSize()).observe(byId("map"));
      this.#streets = new StreetsView(map.leaflet, byId("street-lists"), (place) => this.#cellAt(place));
      if (this.#hasArea) await this.#report(this.#outline(map));
      return map;
    } catch {
      this.#map = undefined;
      this.#note.textContent = "The map’s libraries did not load; see the provider’s log.";
      return undefined;
    }
  }

  async #outline(map) {
    const { polygons } = await get("api/area");
    const style = { color: "#6b7580", weight: 2, dashArray: "6 4", fill: false };
    const outline = L.geoJSON({ type: "MultiPolygon", coordinates: polygons }, { style, interactive: false });
    map.leaflet.fitBounds(outline.addTo(map.leaflet).getBounds(), { animate: false, padding: [10, 10] });
    this.#areaIsShown = true;
  }

  #cellAt({ lat, lng }) {
    const { cells, merged_by: mergedBy } = this.#answer;
    const index = cells.length && !mergedBy && h3.latLngToCell(lat, lng, h3.getResolution(cells[0].h3));
    return cells.find((cell) => cell.h3 === index);
  }

  async #draw() {
    const map = await this.#map;
    if (!map) return;
    const { cells, streets, as_of: asOf, refusal, measured, focus, far_off: farOff, merged_by: mergedBy } = this.#answer;
    const [name, hours] = this.#estimates ? ["laeq_db", byId("hours").value] : [byId("measure").value, null];
    const { label, steps, unit } = MEASURES[name];
    const shown = streets ? [] : cells.filter((cell) => Number.isFinite(cell[name]));
    const drawn = JSON.stringify([name, hours, shown]);
    if (drawn !== this.#drawn) {
      this.#drawn = drawn;
      const coloured = shown.map((cell) => ({ h3: cell.h3, ...(hours ? estimateOf(cell, hours) : { laeq_db: asLevel(cell[name], steps) }), cell }));
      map.show(coloured, ({ cell, ...its }) => (hours ? `${usually(its.laeq_db, its.uncertainty_db, hours)} ${whatWasMeasured(cell, hours)}` : describe(cell, name)));
      byId("doubt-key").hidden = !coloured.some(isDoubtful);
      byId("legend").replaceChildren(steps ? stepLegend(label, unit, steps) : legend());
    }
    this.#streets.show(streets);
    byId("street-key").hidden = !streets;
    if (streets && !measured && !this.#fitted && !this.#areaIsShown && this.#fittedStreets !== streets.layer) {
      this.#fittedStreets = streets.layer;
      fit(map, streets.layer.box);
    }
    if (measured && !this.#fitted) {
      if (!this.#areaIsShown) fit(map, focus);
      this.#fitted = true;
      map.leaflet.on("zoomend dragend viewreset", () => this.#answer.measured > MOST_CELLS && this.#report(this.refresh()));
    }
    this.#note.className = refusal ? "low" : "faint";
    if (refusal) {
      this.#note.textContent = refusal.message;
      return;
    }
    const lacking = cells.length - shown.length;
    const note =
      (cells.length === measured
        ? several(shown.length, "cell")
        : `${several(measured, "cell")}, with ${count(shown.length)} ${mergedBy ? "larger ones " : ""}drawn`) +
      (lacking ? `, and ${count(lacking)} ${name === "lden_db" ? "with too little data for an Lden" : "without this measure"}` : "") +
      `, as of ${moment(asOf)}.` +
      (mergedBy ? " Zoom in for detail." : "") +
      (farOff ? ` “Show all” includes ${several(farOff, "cell")} far from the rest.` : "");
    this.#note.textContent = (streets ? this.#streets.note : measured ? note : "No readings in this period.") + whatWasHeard(this.#answer.heard?.town);
  }
}

function fit(map, box) {
  if (!map || !box) return;
  const [west, south, east, north] = box;
  map.leaflet.fitBounds([[south, west], [north, east]], { maxZoom: 16, animate: false, padding: [20, 20] });
}

/** A little more than the view, since a cell is found by its centre. */
function inView(map) {
  const bounds = map.leaflet.getBounds().pad(0.1);
  const [south, north] = [Math.max(-90, bounds.getSouth()), Math.min(90, bounds.getNorth())];
  if (bounds.getEast() - bounds.getWest() >= 360) return { south, north };
  return { south, north, west: bounds.getSouthWest().wrap().lng, east: bounds.getNorthEast().wrap().lng };
}

function period() {
  const choice = byId("period").value;
  if (choice === "live") return { live: true };
  if (choice !== "chosen") return choice ? { last_s: choice } : {};
  const given = ["since", "until"].filter((id) => byId(id).value);
  return Object.fromEntries(given.map((id) => [`local_${id}`, byId(id).value]));
}

// A year that is half typed lies before 1970.
const isHalfTyped = () => byId("period").value === "chosen" && ["since", "until"].some((id) => byId(id).validity.badInput || byId(id).valueAsNumber < 0);

function asLevel(value, steps) {
  if (!steps) return value;
  const passed = steps.filter((step) => value >= step).length;
  return LOWEST_DB + ((passed + 0.5) / (steps.length + 1)) * (HIGHEST_DB - LOWEST_DB);
}

function stepLegend(label, unit, steps) {
  const strip = legend();
  strip.setAttribute("aria-label", `${label}: from pale under ${steps[0]} to dark over ${steps.at(-1)} ${unit}`);
  [...strip.children].forEach((swatch, place) => {
    const shown = place > 0 && place % 2 === 0;
    swatch.firstChild.textContent = place === 0 ? unit : shown ? count(steps[place - 1]) : "";
  });
  return strip;
}

function describe(cell, name) {
  const level = MEASURES[name].steps ? "laeq_db" : name;
  const doubt = cell.uncertainty_db ? ` ± ${cell.uncertainty_db.toFixed(1)}` : "";
  const people = cell.contributors === 1 ? "1 person" : `${count(cell.contributors)} people`;
  return `${MEASURES[level].label}: ${cell[level].toFixed(1)}${doubt} dB, from ${people} in ${duration(cell.seconds)}. ${tooLittle(cell)}${whatWasHeard(cell.heard)}`;
}
