// The daily trends, and the arms side by side.

import { chart, sum } from "./day-chart.js";
import { byId, cell, fill, make, showPages, wideCell } from "./elements.js";
import { get, newest } from "./provider.js";
import { count, duration } from "./wording.js";

/** @typedef {"joined" | "measuring" | "measured_s" | "map_s"} Figure */
/** @typedef {{ page: number, pages: number, time_zone: string, dates: string[], series: ({ arm: string } & Record<Figure, number[]>)[] }} Days */
/** @typedef {{ arm: string, scheme: string, people: Record<string, number> }} Arm */

/** @type {[Figure, string, (value: number) => string][]} */
const CHARTS = [
  ["joined", "People joining", count],
  ["measuring", "People measuring", count],
  ["measured_s", "Time measured", duration],
  ["map_s", "Time on the map", duration],
];
const COLOURS = 6;

export class DaysView {
  #page = 1;
  #report;
  #latest;
  /** @type {Arm[]} */
  #arms = [];

  /**
   * @param {(work: Promise<void>) => void} report
   * @param {(days: Days) => void} latest is told of each answer that ends today
   */
  constructor(report, latest) {
    this.#report = report;
    this.#latest = latest;
  }

  /** @param {{ arms: Arm[] }} overview */
  adopt({ arms }) {
    this.#arms = arms;
  }

  refresh = newest(
    () => get("api/days", { page: this.#page }),
    (/** @type {Days} */ days) => this.#show(days),
  );

  /** @param {Days} days */
  #show(days) {
    const hasArms = this.#arms.length > 0;
    const charts = CHARTS.map(([figure, title, words]) => {
      const series = days.series.map(({ arm, [figure]: values }) => ({
        label: hasArms ? arm || "no arm" : "",
        colour: this.#colour(arm),
        values,
      }));
      return chart(title, days.dates, series, words);
    });
    fill(byId("trends"), charts);
    showPages(byId("day-pages"), days, (/** @type {number} */ page) => {
      this.#page = page;
      this.#report(this.refresh());
    });
    byId("arms-table")?.toggleAttribute("hidden", !hasArms);
    fill(byId("arms"), this.#arms.map((arm) => this.#row(arm, days)));
    const note = [
      `Volunteers only, by the day in ${days.time_zone}.`,
      hasArms && days.series.some(({ arm }) => !arm) && " Grey is for those in no arm.",
      hasArms && " A gap between arms may be chance; “hubbub report” tests it.",
    ];
    byId("days-note")?.replaceChildren(note.filter(Boolean).join(""));
    if (days.page === 1) this.#latest(days);
  }

  /** @param {string} name */
  #colour(name) {
    if (!this.#arms.length) return "var(--accent)";
    const place = this.#arms.findIndex(({ arm }) => arm === name);
    return place < 0 ? "var(--edge)" : `var(--arm-${place % COLOURS})`;
  }

  /**
   * @param {Arm} arm
   * @param {Days} days
   */
  #row({ arm, scheme, people }, { series }) {
    const swatch = make("span", { className: "swatch" });
    swatch.style.background = this.#colour(arm);
    return make(
      "tr",
      {},
      cell(swatch, arm),
      wideCell(scheme),
      cell(count(people.joined)),
      cell(count(people.measuring)),
      wideCell(count(people.looking)),
      cell(count(people.silent)),
      wideCell(count(people.finished)),
      wideCell(count(people.left)),
      wideCell(duration(sum(series.find((each) => each.arm === arm)?.measured_s ?? []))),
    );
  }
}
