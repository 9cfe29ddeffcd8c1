// Figures by day, as bars or as a strip of squares.

import { make } from "./elements.js";
import { date, duration, several } from "./wording.js";

const DAY_MS = 86_400_000;
const [LEAST_DAYS, MOST_DAYS] = [14, 120];

/** @typedef {{ label: string, colour: string, values: number[] }} Series */
/** @typedef {{ date: string, measured_s: number, in_vehicle_s: number, map_s: number }} PersonsDay */

/** @param {number[]} values */
export const sum = (values) => values.reduce((total, value) => total + value, 0);

/**
 * The day last pointed at in each chart, which outlasts the chart's being drawn again.
 * @type {Map<string, string>}
 */
const chosenDates = new Map();

/**
 * A bar for each series and day, side by side, and the figures of the day that is pointed at.
 * @param {string} title
 * @param {string[]} dates
 * @param {Series[]} series
 * @param {(value: number) => string} words
 * @param {string} [key] Tells apart charts of one title.
 */
export function chart(title, dates, series, words, key = title) {
  const top = Math.max(...series.flatMap(({ values }) => values));
  /** @type {HTMLButtonElement[]} */
  const days = dates.map((iso, day) => {
    const figures = series.map(({ label, values }) => `${label} ${words(values[day])}`.trim());
    const bars = series.map(({ colour, values }) => {
      const bar = make("span", {});
      Object.assign(bar.style, { background: colour, height: values[day] ? `max(2px, ${(100 * values[day]) / top}%)` : "0" });
      return bar;
    });
    const [name, ariaLabel] = [`${key} ${iso}`, `${date(iso)}: ${figures.join(", ")}`];
    return make("button", { name, ariaLabel, onfocus: () => choose(day), onclick: () => choose(day) }, ...bars);
  });
  const plot = make("div", { className: "days", role: "toolbar", ariaLabel: `${title}, by day` }, ...days);
  const readout = make("p", { className: "readout", ariaHidden: true });
  const last = days.length - 1;
  const within = (/** @type {number} */ day) => Math.max(0, Math.min(last, day));

  /** @param {number} day */
  function mark(day) {
    days.forEach((button, place) => (button.tabIndex = place === day ? 0 : -1));
    readout.textContent = days[day].ariaLabel;
  }

  /** @param {number} day */
  function choose(day) {
    chosenDates.set(key, dates[day]);
    mark(day);
  }

  plot.onkeydown = (/** @type {KeyboardEvent} */ event) => {
    const day = days.findIndex((button) => button === event.target);
    const to = { ArrowLeft: day - 1, ArrowRight: day + 1, Home: 0, End: last }[event.key];
    if (to === undefined || event.altKey) return;
    event.preventDefault();
    days[within(to)].focus();
  };
  // A day can be narrower than a finger, which may slide to it.
  plot.onpointermove = (/** @type {PointerEvent} */ { clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    choose(within(Math.floor((days.length * (clientX - left)) / width)));
  };
  const kept = dates.indexOf(chosenDates.get(key) ?? "");
  mark(kept < 0 ? last : kept);
  plot.style.setProperty("--width", `${80 / series.length}%`);
  const ends = [...new Set([dates[0], dates.at(-1)])].map((iso) => make("span", {}, date(iso)));
  return make(
    "figure",
    { className: "chart" },
    make("figcaption", {}, make("b", {}, title), make("span", {}, top ? `highest ${words(top)}` : "none")),
    plot,
    make("div", { className: "ends" }, ...ends),
    readout,
  );
}

/**
 * Shades follow the logarithm of the time, up to an hour, since a few people measure most.
 * @param {string[]} dates
 * @param {number[]} seconds
 */
export function strip(dates, seconds) {
  const squares = seconds.map((measured, day) => {
    const square = make("span", { title: `${date(dates[day])}: ${duration(measured)}` });
    const share = measured && 25 + 75 * Math.min(1, Math.log1p(measured / 30) / Math.log1p(120));
    square.style.setProperty("--share", `${Math.round(share)}%`);
    return square;
  });
  const ariaLabel = `${duration(sum(seconds))} on ${several(seconds.filter(Boolean).length, "day")}`;
  return make("span", { className: "strip", role: "img", ariaLabel }, ...squares);
}

/** @param {{ name: string, days: PersonsDay[], today: string }} person */
export function personsDays({ name: user, days, today }) {
  if (!days.length) return [make("p", { className: "faint" }, "They have neither measured nor used the map.")];
  const last = Date.parse(today);
  const length = Math.min(MOST_DAYS, Math.max(LEAST_DAYS, 1 + (last - Date.parse(days[0].date)) / DAY_MS));
  const dates = Array.from({ length }, (_, day) => new Date(last - (length - 1 - day) * DAY_MS).toISOString().slice(0, 10));
  const byDate = new Map(days.map((day) => [day.date, day]));
  /** @type {(title: string, name: "measured_s" | "map_s") => HTMLElement} */
  const drawn = (title, name) => {
    const values = dates.map((iso) => byDate.get(iso)?.[name] ?? 0);
    return chart(title, dates, [{ label: "", colour: "var(--accent)", values }], duration, `${user} ${name}`);
  };
  const [measured, rode] = [days.map((day) => day.measured_s), sum(days.map((day) => day.in_vehicle_s))];
  const words =
    `They measured ${duration(sum(measured))} on ${several(measured.filter(Boolean).length, "day")}` +
    `${rode ? `, besides ${duration(rode)} in a vehicle` : ""}, and used the map for ${duration(sum(days.map((day) => day.map_s)))}.`;
  return [make("p", {}, words), drawn("Time measured", "measured_s"), drawn("Time on the map", "map_s")];
}
