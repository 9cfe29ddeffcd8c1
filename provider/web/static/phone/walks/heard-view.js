// What was heard on a walk, and how pleasant it was. Each tap is saved, and another undoes it.

import { element } from "./walk-card.js";
import { linesOf, t } from "../words.js";

/** @typedef {import("./own-walks.js").Heard} Heard */

/** @type {Heard} */
const NOTHING = { tags: [], pleasantness: null };
const RATING_STEP = 25;

/**
 * An imported rating may lie between two of ours.
 * @param {Heard} heard
 */
const stepOf = ({ pleasantness }) => (pleasantness === null ? "" : String(Math.round(pleasantness / RATING_STEP) * RATING_STEP));

/**
 * @param {string} question
 * @param {Record<string, string>} answers
 * @param {(value: string) => void} onTap
 */
function choices(question, answers, onTap) {
  const buttons = Object.entries(answers).map(([value, words]) => Object.assign(element("button", "", words), { value, onclick: () => onTap(value) }));
  return { buttons, group: element("fieldset", "", element("legend", "", question), ...buttons) };
}

/**
 * @param {HTMLElement} place
 * @param {import("./unsent-walks.js").Span} span
 * @param {import("./own-walks.js").OwnWalks} walks
 */
export function heardView(place, span, walks) {
  let heard = NOTHING;
  /** @param {Partial<Heard>} change */
  const say = (change) => walks.tag(span, (heard = { ...heard, ...change }));
  const sources = choices(t("heard.ask"), linesOf("source"), (tag) =>
    say({ tags: heard.tags.includes(tag) ? heard.tags.filter((each) => each !== tag) : [...heard.tags, tag] }),
  );
  const ratings = choices(t("heard.rate"), linesOf("pleasant"), (step) => say({ pleasantness: step === stepOf(heard) ? null : Number(step) }));
  const state = element("p", "faint");
  state.setAttribute("role", "status");
  place.append(sources.group, ratings.group, state);

  /**
   * @param {import("./unsent-walks.js").Walk} walk
   * @param {number} askedAt
   */
  return function draw(walk, askedAt) {
    const latest = walks.latest("tags", span, askedAt);
    if (latest) walk.heard = { tags: latest.tags, pleasantness: latest.pleasantness };
    heard = walk.heard ?? NOTHING;
    for (const button of sources.buttons) button.setAttribute("aria-pressed", String(heard.tags.includes(button.value)));
    for (const button of ratings.buttons) button.setAttribute("aria-pressed", String(button.value === stepOf(heard)));
    const waits = latest && !latest.is_sent && !walks.canAsk;
    const settled = heard.tags.length || heard.pleasantness !== null ? t("heard.saved") : t("heard.optional");
    const text = waits ? `${t("heard.waits")} ${walks.areTagsKept ? "" : t("walk.keepOpen")}` : settled;
    if (state.textContent !== text) state.textContent = text;
  };
}
