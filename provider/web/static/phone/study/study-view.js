// The study on screen: its part of the consent screen, and the cards above every tab.

import { byId, showSection, write } from "../screen.js";
import { date, t } from "../words.js";

/** @typedef {import("./study.js").PublicTerms} PublicTerms */
/** @typedef {{text: string, heading?: string, link?: [string, string], asksAgain?: boolean, key?: string}} Card One with a `key` can be dismissed. The others say why measuring has stopped. */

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
 * @param {number} moment
 * @param {string} timeZone
 * @param {boolean} isEnd An end at midnight is told as the day before it.
 */
function dated(moment, timeZone, isEnd = false) {
  const isMidnight = new Date(moment * 1000).toLocaleTimeString("en-GB", { timeStyle: "short", timeZone }) === "00:00";
  const day = date(moment - Number(isMidnight && isEnd), { dateStyle: "long", timeZone });
  return { when: isMidnight ? day : t("study.dayAndTime", { day, time: date(moment, { timeStyle: "short", timeZone }) }) };
}

/** @param {PublicTerms} terms */
export function showStudyConsent(terms) {
  const { consent_text: text, starts, ends, follow_up_days: days, time_zone: zone } = terms;
  const facts = [
    starts && t("study.starts", dated(starts, zone)),
    ends && t(starts ? "study.ends" : "study.onlyEnds", dated(ends, zone, true)),
    days && t("study.followUp", { count: days }),
    terms.rewards_vary && t("study.rewardsVary"),
    terms.area && t("study.area"),
    terms.has_surveys && t("study.surveys"),
  ].filter(Boolean);
  write("consent-lead", terms.all_earn ? t("consent.leadEarning") : t("consent.lead"));
  const card = part("consent-study");
  card.hidden = !text && !facts.length;
  card.replaceChildren(
    make("h3", {}, t("study.about")),
    make("p", { className: "their-words", dir: "auto", hidden: !text }, text),
    make("p", { className: "faint" }, [...facts, t("study.recorded")].join(" ")),
  );
}

/**
 * @param {import("./study.js").Study} study
 * @returns {Card[]}
 */
function cardsOf({ own, terms, phase, hasChanged }) {
  /** @type {Card[]} */
  const cards = [];
  if (phase === "over") cards.push(withExitSurvey(t("study.finished"), own?.exit_survey));
  // On a poor connection, word of new terms can come before their text does.
  const asksAgain = terms.consent_version === own?.consent_version;
  if (hasChanged && part("consent").hidden) cards.push({ text: t("study.changed"), asksAgain });
  if (phase === "early") cards.push({ text: t("study.notYet", dated((own ?? terms).starts ?? 0, terms.time_zone)) });
  if (phase !== "over" && own?.entry_survey) cards.push({ text: t("study.entry"), link: [t("study.openEntry"), own.entry_survey], key: "entry" });
  for (const { text, sent_at: sentAt } of own?.notices ?? []) {
    cards.push({ text, heading: t("study.notice", dated(sentAt, terms.time_zone)), key: `${sentAt}` });
  }
  return cards;
}

/**
 * @param {string} text
 * @param {string | undefined} survey
 * @returns {Card}
 */
function withExitSurvey(text, survey) {
  return survey ? { text: `${text} ${t("study.exit")}`.trim(), link: [t("study.openExit"), survey] } : { text };
}

/**
 * @param {Card} card
 * @param {(key: string) => void} dismiss
 * @param {() => void} askAgain
 */
function drawn({ text, heading, link, asksAgain, key }, dismiss = () => {}, askAgain = () => {}) {
  const actions = make("div", { className: "actions" });
  if (link) actions.append(make("a", { href: link[1], target: "_blank", rel: "noopener noreferrer" }, link[0]));
  if (asksAgain) actions.append(make("button", { onclick: askAgain }, t("study.readAgain")));
  if (key) actions.append(make("button", { onclick: () => dismiss(key) }, t("study.dismiss")));
  const words = make("p", { className: "their-words", dir: "auto" }, text);
  return make("div", { className: key ? "card can-wait" : "card" }, make("p", { className: "faint" }, heading ?? ""), words, actions);
}

/**
 * @param {{study: import("./study.js").Study}} parts
 * @param {import("../memory.js").Memory} memory
 * @param {() => void} askAgain
 */
export function studyView({ study }, memory, askAgain) {
  const dismissed = new Set(memory.get("dismissed"));
  const timeTab = /** @type {HTMLElement} */ (document.querySelector("nav [data-view=time]"));
  let shown = "[]";

  /** @param {string} key */
  function dismiss(key) {
    memory.set("dismissed", [...dismissed.add(key)]);
  }

  return function draw() {
    const cards = cardsOf(study).filter(({ key }) => !dismissed.has(key));
    if (shown !== (shown = JSON.stringify(cards))) {
      part("study").replaceChildren(...cards.filter(({ key }) => key).map((card) => drawn(card, dismiss)));
      part("stopped").replaceChildren(...cards.filter(({ key }) => !key).map((card) => drawn(card, dismiss, askAgain)));
    }
    // Back can lead to terms that have been agreed since.
    if (!study.hasChanged && !part("consent").hidden) showSection("measure");
    const ends = study.phase !== "over" && study.own?.ends;
    write("study-end", ends ? t("study.yourEnd", dated(ends, study.terms.time_zone, true)) : "");
    // Until the trial has said, the map may be free.
    timeTab.hidden = (study.own ? study.isMapFree : !study.terms.all_earn) || study.phase === "over";
    if (timeTab.hidden && !part("time").hidden) showSection("measure");
  };
}

/** @param {import("./study.js").Study} study */
export function showWithdrawn(study) {
  study.close();
  const survey = study.own?.exit_survey;
  part("stopped").replaceChildren();
  part("study").replaceChildren(...(survey ? [drawn(withExitSurvey("", survey))] : []));
}
