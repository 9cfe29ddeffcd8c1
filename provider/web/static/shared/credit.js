// Whose data a map shows.

const COPYRIGHT = "https://www.openstreetmap.org/copyright";

/**
 * The text stays text, and OpenStreetMap's name links to its licence.
 * @param {string} text
 */
export function creditLine(text) {
  const link = (/** @type {string} */ textContent) =>
    Object.assign(document.createElement("a"), { textContent, href: COPYRIGHT, target: "_blank", rel: "noopener" });
  const line = document.createElement("span");
  line.append(...text.split(/(OpenStreetMap)/).map((part, place) => (place % 2 ? link(part) : part)));
  return line;
}

/** As markup, for Leaflet's attribution. */
export const credit = (/** @type {string} */ text) => creditLine(text).innerHTML;
