// The five answers at the top of the page.

import { sum } from "./day-chart.js";
import { byId, fact, fill, make, withCode } from "./elements.js";
import { count, duration, percent, several } from "./wording.js";

/** @typedef {{ level: "fault" | "warning", what: string, cure: string }} Problem */

const WEEK = 7;

/**
 * @param {string} id
 * @param {string} question
 * @param {string} value
 * @param {(string | 0 | false)[]} sentences
 */
function answer(id, question, value, ...sentences) {
  fill(byId(id), [...fact(question, value, sentences.filter(Boolean).join(" ")).children]);
}

/** @param {{ people: Record<string, number>, lately_s: number, problems: Problem[], questions: number }} overview */
export function showOverview({ people, lately_s: latelyS, problems, questions }) {
  const apart = [
    people.test && several(people.test, "test account"),
    people.node && several(people.node, "node"),
    people.imported && several(people.imported, "imported device"),
  ].filter(Boolean);
  answer(
    "joined",
    "Joined",
    several(people.joined, "person", "people"),
    people.left && `${count(people.left)} of them left.`,
    people.never && `${count(people.never)} more enrolled, but never seen.`,
    apart.length > 0 && `Counted apart: ${apart.join(", ")}.`,
  );
  answer(
    "measuring",
    "Still measuring",
    `${count(people.measuring)} of ${count(people.joined)}`,
    `In the last ${latelyS / 86_400} days.`,
    people.finished && `${count(people.finished)} finished.`,
    people.looking && `${count(people.looking)} came without measuring.`,
    people.silent && `${count(people.silent)} gone quiet.`,
    people.refused && `All readings of ${several(people.refused, "account")} were refused.`,
  );

  const toCheck = problems.length + questions;
  const wrong = toCheck ? `${toCheck} to check` : "Nothing found";
  answer("wrong", "Is anything wrong?", wrong, !toCheck && "Among the provider, the disk, the devices, their levels and the rewards.");
  byId("wrong")?.setAttribute("class", problems[0]?.level ?? (questions ? "warning" : "good"));
  byId("problems")?.toggleAttribute("hidden", !problems.length);
  fill(
    byId("problems"),
    problems.map(({ level, what, cure }) => make("li", { className: level }, make("b", {}, ...withCode(what)), " ", ...withCode(cure))),
  );
}

/**
 * Today is unfinished, so it stays out of the mean.
 * @param {import("./days-view.js").Days} days
 */
export function showEachDay({ dates, series }) {
  const totals = dates.map((_, day) => sum(series.map((each) => each.measured_s[day])));
  const [today, before] = [duration(totals.at(-1)), totals.slice(-1 - WEEK, -1)];
  if (!before.length) return answer("each-day", "Measured each day", today, "So far today, the first day.");
  const over = before.length === 1 ? "Yesterday." : `The mean of the last ${before.length} days.`;
  answer("each-day", "Measured each day", duration(sum(before) / before.length), over, `Today so far, ${today}.`);
}

/** @param {{ measured: number, area_cells: number | null, share: number | null }} coverage */
export function showCoverage({ measured, area_cells: cells, share }) {
  if (share === null) return answer("covered", "Area covered", several(measured, "cell"), "Set study.area to see a share.");
  // Rounding must not turn a start into nothing, or a gap into everything.
  const value = share > 0 && share < 0.01 ? "Under 1%" : percent(share < 1 ? Math.min(share, 0.99) : 1);
  answer("covered", "Area covered", value, `${count(measured)} of its ${several(cells, "cell")}, over the whole trial.`);
}
