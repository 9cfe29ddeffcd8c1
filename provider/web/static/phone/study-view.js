// The study on screen: its part of the consent screen, and the cards above every tab.

import { byId, showSection, write } from "./screen.js";
import { DATED, STUDY } from "./study-wording.js";
import { audience } from "./wording.js";

/** @typedef {import("./study.js").PublicTerms} PublicTerms */
/** @typedef {{text: string, heading?: string, link?: [string, string], reloads?: boolean, key?: string}} Card One with a `key` can be dismissed. */

const part = (/** @type {string} */ id) => /** @type {HTMLElement} */ (byId(id));

/**
 * @param {string} tag
 * @param {object} properties
 * @param {(Node | string)[]} children Strings only ever become text.
 */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * What the phone remembers of an agreement. When it differs, the person is asked again.
 * @param {{study: PublicTerms}} config
 */
export function termsAsked(config) {
  return audience(config) + (config.study.consent_text && config.study.consent_version);
}

/** @param {PublicTerms} terms */
export function showStudyConsent(terms) {
  const { consent_text: text, starts, ends, follow_up_days: days, time_zone: zone } = terms;
  const facts = [
    starts && DATED.starts(starts, zone),
    ends && (starts ? DATED.ends : STUDY.onlyEnds)(ends, zone),
    days && STUDY.followUp(days),
    terms.area && STUDY.area,
    terms.has_surveys && STUDY.surveys,
  ].filter(Boolean);
  if (!terms.all_earn) write("consent-lead", STUDY.lead);
  const card = part("consent-study");
  card.hidden = !text && !facts.length;
  card.replaceChildren(
    make("h3", {}, STUDY.about),
    make("p", { className: "their-words", dir: "auto", hidden: !text }, text),
    make("p", { className: "faint" }, [...facts, STUDY.recorded].join(" ")),
  );
}

/**
 * @param {import("./study.js").Study} study
 * @returns {Card[]}
 */
function cardsOf({ own, terms, phase, hasChanged }) {
  /** @type {Card[]} */
  const cards = [];
  if (phase === "over") cards.push(withExitSurvey(STUDY.finished, own?.exit_survey));
  else if (hasChanged) cards.push({ text: STUDY.changed, reloads: true });
  if (phase === "early") cards.push({ text: DATED.notYet((own ?? terms).starts ?? 0, terms.time_zone) });
  if (phase !== "over" && own?.entry_survey) cards.push({ text: STUDY.entry, link: [STUDY.openEntry, own.entry_survey], key: "entry" });
  for (const { text, sent_at: sentAt } of own?.notices ?? []) {
    cards.push({ text, heading: DATED.notice(sentAt, terms.time_zone), key: `${sentAt}` });
  }
  return cards;
}

/**
 * @param {string} text
 * @param {string | undefined} survey
 * @returns {Card}
 */
function withExitSurvey(text, survey) {
  return survey ? { text: `${text} ${STUDY.exit}`.trim(), link: [STUDY.openExit, survey] } : { text };
}

/**
 * @param {Card} card
 * @param {(key: string) => void} dismiss
 */
function drawn({ text, heading, link, reloads, key }, dismiss = () => {}) {
  const actions = make("div", { className: "actions" });
  if (link) actions.append(make("a", { href: link[1], target: "_blank", rel: "noopener noreferrer" }, link[0]));
  if (reloads) actions.append(make("button", { onclick: () => location.reload() }, STUDY.readAgain));
  if (key) actions.append(make("button", { onclick: () => dismiss(key) }, STUDY.dismiss));
  const words = make("p", { className: "their-words", dir: "auto" }, text);
  return make("div", { className: "card" }, make("p", { className: "faint" }, heading ?? ""), words, actions);
}

/**
 * @param {{study: import("./study.js").Study}} parts
 * @param {import("./memory.js").Memory} memory
 */
export function studyView({ study }, memory) {
  const dismissed = new Set(memory.get("dismissed"));
  const timeTab = /** @type {HTMLElement} */ (document.querySelector("nav [data-view=time]"));
  let shown = "[]";

  /** @param {string} key */
  function dismiss(key) {
    memory.set("dismissed", [...dismissed.add(key)]);
  }

  return function draw() {
    const cards = cardsOf(study).filter(({ key }) => !dismissed.has(key));
    if (shown !== (shown = JSON.stringify(cards))) part("study").replaceChildren(...cards.map((card) => drawn(card, dismiss)));
    const ends = study.phase !== "over" && study.own?.ends;
    write("study-end", ends ? DATED.yourEnd(ends, study.terms.time_zone) : "");
    timeTab.hidden = study.isMapFree || study.phase === "over";
    if (timeTab.hidden && !part("time").hidden) showSection("measure");
  };
}

/** @param {import("./study.js").Study} study */
export function showWithdrawn(study) {
  study.close();
  const survey = study.own?.exit_survey;
  part("study").replaceChildren(...(survey ? [drawn(withExitSurvey("", survey))] : []));
}
