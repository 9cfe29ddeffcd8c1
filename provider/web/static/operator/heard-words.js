// What people heard in a cell or in the whole town, where enough of them said so.

import { several } from "./wording.js";

/** @typedef {{people: number, sources: Record<string, number>, pleasantness: number | null, raters: number}} Heard */

/** @param {Heard | null | undefined} heard */
export function whatWasHeard(heard) {
  if (!heard) return "";
  const named = Object.entries(heard.sources).map(([source, count]) => `${source.replace("_", " ")} (${count})`);
  const sources = named.length ? ` Heard, of ${several(heard.people, "person", "people")} who answered: ${named.join(", ")}.` : "";
  if (heard.pleasantness === null) return sources;
  return `${sources} Pleasantness: ${Math.round(heard.pleasantness)} out of 100, from ${several(heard.raters, "person", "people")}.`;
}
