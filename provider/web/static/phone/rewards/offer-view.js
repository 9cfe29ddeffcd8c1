// The offers on the Measure tab: how many times points count, until when, and where.

import { byId, showSection, write } from "../screen.js";
import { isInside } from "../study/study.js";
import { element } from "../walks/walk-card.js";
import { date, t } from "../words.js";

/** @typedef {import("./offers.js").ShownOffer} ShownOffer */

const DAY_S = 86_400;

/**
 * By the phone's own clock, with the day unless that is the day of `beside`.
 * @param {number} moment
 * @param {number} beside
 */
function told(moment, beside) {
  const time = date(moment, { timeStyle: "short" });
  const dayOf = (/** @type {number} */ each) => date(each, { weekday: "long", day: "numeric", month: "long" });
  // A midnight ends the day before it.
  const day = dayOf(moment - Number(moment > beside));
  const isMidnight = day !== dayOf(moment);
  if (day === dayOf(beside)) return isMidnight ? t("offer.midnight") : time;
  return isMidnight ? t("offer.midnightOn", { day }) : t("study.dayAndTime", { day, time });
}

/**
 * @param {ShownOffer} offer
 * @param {number} now
 */
export function whenOf({ from, until, isOn }, now) {
  if (until === Infinity) return isOn ? t("offer.noEnd") : t("offer.from", { from: told(from, now) });
  return isOn ? t("offer.until", { until: told(until, now) }) : t("offer.fromUntil", { from: told(from, now), until: told(until, from) });
}

/** @param {ShownOffer} offer */
function dailyOf({ againAt, ends }) {
  if (!againAt) return "";
  if (!ends) return t("offer.daily");
  const lastAt = againAt + Math.floor((ends - 1 - againAt) / DAY_S) * DAY_S;
  return t("offer.dailyUntil", { day: date(lastAt, { day: "numeric", month: "long" }) });
}

/**
 * @param {ShownOffer} offer
 * @param {import("../study/study.js").Place | null} place
 */
function whereOf({ area }, place) {
  if (!area) return t("offer.anywhere");
  return place ? t(isInside(area, place) ? "offer.inside" : "offer.outside") : t("offer.inArea");
}

/** @param {{offers: import("./offers.js").Offers, conversation: import("../link/conversation.js").Conversation, recorder: import("../measuring/recorder.js").Recorder}} parts */
export function offerView({ offers, conversation, recorder }) {
  const list = /** @type {HTMLElement} */ (byId("offers"));
  /** @type {ShownOffer[]} */
  let shown = [];
  let [drawn, note] = ["[]", ""];
  byId("toggle")?.addEventListener("click", () => {
    note = "";
    list.classList.remove("is-new");
    offers.lookAgain();
  });

  /** @param {ShownOffer} offer */
  function wordsOf(offer) {
    const title = t(offer.by_chance ? "offer.drawn" : offer.isOn ? "offer.task" : "offer.coming", { count: offer.factor });
    // A draw is kept to, whatever becomes of its offer.
    const doubt = offer.by_chance || conversation.online ? "" : t("offer.lastHeard");
    return [title, [whenOf(offer, conversation.clock.now()), dailyOf(offer), whereOf(offer, recorder.fix), doubt].filter(Boolean).join(" ")];
  }

  /**
   * @param {string[]} words
   * @param {number} index
   */
  function cardOf([title, terms], index) {
    const card = element("div", "card offer", element("h3", "", title), element("p", "", terms));
    if (!shown[index].area) return card;
    const button = card.appendChild(element("button", "", t("offer.showArea")));
    button.onclick = () => {
      offers.sought = shown[index].area;
      showSection("map");
    };
    return card;
  }

  return function draw() {
    const before = shown;
    shown = offers.shown;
    const kept = (/** @type {ShownOffer[]} */ some, /** @type {ShownOffer} */ offer) => some.some(({ name }) => name === offer.name);
    if (before.some((offer) => !kept(shown, offer))) note = t(offers.isAtLimit ? "offer.atLimit" : "offer.over");
    else if (shown.some((offer) => !kept(before, offer))) {
      // It must be seen before Start, even if the last walk's summary is still there.
      note = "";
      list.classList.add("is-new");
      if (list.offsetParent) byId("measure")?.scrollIntoView();
    }
    const words = shown.map(wordsOf);
    if (drawn !== (drawn = JSON.stringify(words))) list.replaceChildren(...words.map(cardOf), ...(shown.length > 1 ? [element("p", "faint", t("offer.best"))] : []));
    write("offer-note", offers.mayShow ? note : "");
  };
}
