// The page's language: its lines, and its way with plurals, numbers, dates and durations.
// The lines are in provider/web/languages, one file for each language. They only ever become text.

import LANGUAGES from "./languages.js";

const NO_BREAK = "\u00a0";

/**
 * "fr-CA" gives "fr" and "fr-ca".
 * @param {string} tag
 */
const lineage = (tag) => tag.toLowerCase().split("-").map((_, index, parts) => parts.slice(0, index + 1).join("-"));

/**
 * The names of the files that serve a language, with the one that has the last word last.
 * @param {string} tag
 */
function filesFor(tag) {
  const names = Object.keys(LANGUAGES);
  const own = lineage(tag).filter((name) => names.includes(name));
  return own.length ? own : names.filter((name) => lineage(name)[0] === lineage(tag)[0]).slice(0, 1);
}

/**
 * Some systems name a locale that `Intl` refuses, such as "en-US@posix".
 * @param {string} tag
 */
function isUsable(tag) {
  try {
    return filesFor(Intl.getCanonicalLocales(tag)[0]).length > 0;
  } catch {
    return false;
  }
}

/** The first of the browser's languages that we have, with its region's formats. */
export const LOCALE = navigator.languages.find(isUsable) ?? "en";
/** The files that word the page, for what the provider words itself. */
export const FILES = filesFor(LOCALE);
/** @type {(typeof LANGUAGES)[string]} */
const LINES = Object.assign({}, LANGUAGES.en, ...FILES.map((name) => LANGUAGES[name]));
const PLURALS = new Intl.PluralRules(LOCALE);
/** @type {Map<string, Intl.NumberFormat>} */
const formats = new Map();

/**
 * A line, with its placeholders filled. `count` chooses among its plural forms.
 * @param {string} key Its group and name, with a dot between.
 * @param {Record<string, string | number>} values
 */
export function t(key, values = {}) {
  const line = LINES[key] ?? key;
  const text = typeof line === "string" ? line : (line[PLURALS.select(Number(values.count))] ?? line.other);
  return text.replace(/\{(\w+)\}/g, (placeholder, name) => {
    const value = values[name] ?? placeholder;
    return typeof value === "number" ? number(value) : value;
  });
}

/**
 * A group's lines by name, for a name that comes from elsewhere, such as the server's reason.
 * @param {string} group
 * @returns {Record<string, string>}
 */
export function linesOf(group) {
  const keys = Object.keys(LINES).filter((key) => key.startsWith(`${group}.`));
  return Object.fromEntries(keys.map((key) => [key.slice(group.length + 1), t(key)]));
}

/** Gives each element the line that its `data-t` names, and the label that its `data-label` names. */
export function translatePage() {
  const root = document.documentElement;
  root.lang = LOCALE;
  root.dir = /^(Arab|Hebr|Thaa|Nkoo|Adlm)$/.test(new Intl.Locale(LOCALE).maximize().script ?? "") ? "rtl" : "ltr";
  for (const each of root.querySelectorAll("[data-t]")) each.textContent = t(each.getAttribute("data-t") ?? "");
  for (const each of root.querySelectorAll("[data-label]")) each.setAttribute("aria-label", t(each.getAttribute("data-label") ?? ""));
}

/**
 * @param {number} value
 * @param {Intl.NumberFormatOptions} options
 */
export function number(value, options = {}) {
  // The views draw four times a second, and a format is slow to make.
  const name = JSON.stringify(options);
  const format = formats.get(name) ?? new Intl.NumberFormat(LOCALE, options);
  formats.set(name, format);
  return format.format(value);
}

/**
 * @param {number} value
 * @param {string} unit
 * @param {"short" | "long"} unitDisplay
 */
function measure(value, unit, unitDisplay = "short") {
  return number(value, { style: "unit", unit, unitDisplay, maximumFractionDigits: 1 }).replaceAll(" ", NO_BREAK);
}

/** @param {number} count */
export const days = (count) => measure(count, "day", "long");

/** @param {number} metres */
export const distance = (metres) => (metres < 999.5 ? measure(Math.round(metres), "meter") : measure(metres / 1000, "kilometer"));

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return measure(whole, "second");
  const [count, large, small] = whole < 3600 ? [whole, "minute", "second"] : [Math.round(whole / 60), "hour", "minute"];
  return measure(Math.floor(count / 60), large) + (count % 60 ? NO_BREAK + measure(count % 60, small) : "");
}

/**
 * A wait, which need not be known to the second.
 * @param {number} seconds
 */
export function roughly(seconds) {
  if (seconds >= 2 * 86_400) return days(seconds / 86_400);
  return duration(seconds > 90 ? Math.round(seconds / 60) * 60 : seconds);
}

/**
 * @param {number} moment Seconds since 1970.
 * @param {Intl.DateTimeFormatOptions} options
 */
export const date = (moment, options) => new Date(moment * 1000).toLocaleString(LOCALE, options);
