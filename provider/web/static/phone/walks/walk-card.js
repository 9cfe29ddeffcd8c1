// One walk: its route, its figures, its mark and its tags. It shows what the phone knows at once,
// and the server's account of it when that comes.

import { legend } from "../../shared/palette.js";
import { steadyS } from "../clock.js";
import { taggingCode } from "../later.js";
import { RETRY_S } from "./own-walks.js";
import { routeMap } from "./route-map.js";
import { lastDayOf, overlap } from "./unsent-walks.js";
import { runBy } from "../wording.js";
import { date, duration, linesOf, number, roughly, t } from "../words.js";

/** @typedef {import("./unsent-walks.js").Walk} Walk */
/**
 * @typedef {object} WalkParts
 * @property {{tiles_url: string, tiles_credit: string, contact: string, retention_days: number | "forever"}} config
 * @property {import("../measuring/calibration.js").Calibration} calibration
 * @property {import("../link/outbox.js").Outbox} outbox
 * @property {import("./own-walks.js").OwnWalks} walks
 * @property {import("../measuring/recorder.js").Recorder} recorder
 */

const BASES = linesOf("walkBasis");
const DISCOUNTS = linesOf("discount");

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** @param {number} levelDb */
export const decibels = (levelDb) => t("walk.level", { level: Math.round(levelDb) });

/** @param {[string, ...string[]][]} rows Each is a name, a value, and perhaps a note. */
export function figures(rows) {
  return rows.map(([name, ...values]) =>
    element("div", "", element("dt", "", name), ...values.map((value) => element("dd", "", value))),
  );
}

/** @param {import("./unsent-walks.js").Correction} correction */
export function basisOf({ offset_db: offsetDb, offset_basis: basis }) {
  if (!basis) return BASES.none;
  const change = number(-(offsetDb ?? 0), { signDisplay: "exceptZero", maximumFractionDigits: 1 });
  return t(`walkBasis.${basis in BASES ? basis : "other"}`, { change });
}

/** @param {Walk} walk */
export const isRide = (walk) => (walk.in_vehicle_s ?? 0) > walk.measured_s / 2;

/** @param {Walk} walk */
function gains({ new_places: count, earns }) {
  if (count === undefined) return "";
  const places = count ? t("walk.newPlaces", { count }) : t("walk.noNewPlaces");
  if (!earns) return places;
  if (!earns.bits) return `${places} ${t("walk.earnsNothing")}`;
  const worth = { count: Number(earns.bits.toPrecision(2)) };
  return `${places} ${earns.at_most ? t("walk.earnsAtMost", worth) : t("walk.earns", worth)}`;
}

/** @param {Walk} walk */
function bonusOn({ earns }) {
  if (!earns?.bonus) return "";
  return t(earns.at_most ? "walk.bonusAtMost" : "walk.bonus", { count: Number(earns.bonus.toPrecision(2)) });
}

/**
 * How much less the walk counts, why, and whom to ask.
 * @param {Walk} walk
 * @param {WalkParts["config"]} config
 */
function discountOn({ discount }, config) {
  if (!discount) return "";
  const share = number(discount.trust, { style: "percent", maximumSignificantDigits: 2 });
  const reasons = discount.by_operator ? [DISCOUNTS.operator] : discount.reasons.map(({ kind, reason }) => DISCOUNTS[kind] ?? reason);
  const now = discount.trust ? t("walk.countsLess", { share }) : t("walk.countsNothing");
  return [discount.is_lifted ? t("walk.countedLess", { share }) : now, ...reasons, t("walk.ask"), runBy(config)].filter(Boolean).join(" ");
}

export class WalkCard {
  #parts;
  #span;
  #body = element("div", "walk-body");
  #box = Object.assign(element("input", ""), { type: "checkbox" });
  #state = element("p", "faint");
  #basis = element("p", "faint");
  #heard = element("div", "heard");
  /** @type {((walk: Walk, askedAt: number) => void) | undefined} */
  #drawHeard;
  #fetched = -1;
  #dueAt = 0;
  #trouble = "";

  /**
   * @param {Walk} walk
   * @param {WalkParts} parts
   */
  constructor(walk, parts) {
    this.walk = walk;
    this.#parts = parts;
    this.#span = lastDayOf(walk);
    this.#state.setAttribute("role", "status");
    const mark = element("label", "tick", this.#box, t("walk.mark"));
    this.element = element("div", "walk", this.#body, element("div", "", mark, this.#state), this.#heard, this.#basis);
    // The page draws on "click", before "change" comes, and would put the tick back.
    this.#box.onclick = () => parts.walks.mark(this.#span, this.#box.checked);
    this.#show();
  }

  draw() {
    const { outbox, walks } = this.#parts;
    const isUnsent = this.walk.new_places === undefined;
    const isDue = this.#fetched !== walks.stamp && steadyS() >= this.#dueAt;
    if (isDue && walks.canAsk && !(isUnsent && outbox.size)) this.#fetch();

    const mark = walks.latest("marks", this.#span, this.#fetched);
    if (mark) this.walk.off_map = mark.off_map ? "all" : "none";
    const unsentMark = mark && !mark.is_sent;
    // A mark made now would miss the rest of the walk.
    this.#box.disabled = Boolean(walks.underWay && overlap(walks.underWay, this.#span));
    this.#heard.hidden = this.#box.disabled;
    this.#drawHeard ??= taggingCode()?.heardView(this.#heard, this.#span, walks);
    this.#drawHeard?.(this.walk, this.#fetched);
    const { off_map: offMap, earns } = this.walk;
    this.#box.checked = offMap === "all";
    this.#box.indeterminate = offMap === "part";
    const sentences = [
      this.#box.disabled && t("walk.markLater"),
      offMap === "part" && t("walk.partMarked"),
      offMap === "all" && (unsentMark ? t("walk.markWaits") : t("walk.marked")),
      offMap === "all" && earns?.bits && t("walk.keepsPoints"),
      unsentMark && !walks.areMarksKept && t("walk.keepOpen"),
      this.#trouble || (isUnsent && !unsentMark && t("walk.unsent")),
    ];
    const text = sentences.filter(Boolean).join(" ");
    if (this.#state.textContent !== text) this.#state.textContent = text;
  }

  async #fetch() {
    const { walks } = this.#parts;
    const { stamp } = walks;
    this.#dueAt = Infinity;
    try {
      const walk = await walks.get("walk", this.#span);
      this.#dueAt = 0;
      // A mark or more readings may have overtaken it.
      if (stamp !== walks.stamp) return;
      [this.walk, this.#fetched, this.#trouble] = [walk, stamp, ""];
      this.#show();
    } catch (error) {
      const isGone = error instanceof Error && error.cause === 404;
      if (isGone) this.#fetched = stamp;
      this.#dueAt = isGone ? 0 : steadyS() + RETRY_S;
      this.#trouble = isGone ? t("walk.notKept") : t("walks.unreachable");
    }
  }

  #show() {
    const { walk } = this;
    const { route, quietest, loudest, in_vehicle_s: riddenS } = walk;
    /** @param {import("./unsent-walks.js").Reading} moment */
    const at = (moment) => [decibels(moment.laeq_db), date(moment.time, { timeStyle: "short" })];
    const rows = figures([
      [t("walk.mean"), decibels(walk.laeq_db)],
      [t("walk.quietest"), ...at(quietest)],
      [t("walk.loudest"), ...at(loudest)],
    ]);
    const pins = { "▼": quietest, "▲": loudest };
    this.#body.replaceChildren(
      element("h3", "", t("walk.length", { duration: duration(walk.measured_s) })),
      route ? routeMap(route, pins, this.#parts.config, t("walk.route")) : element("div", "route"),
      legend(t("level.legend")),
      element("dl", "figures", ...rows),
      element("p", "gains", gains(walk)),
      element("p", "gains bonus", bonusOn(walk)),
      element("p", "gains", discountOn(walk, this.#parts.config)),
      element("p", "faint", riddenS ? t("walk.ridden", { duration: roughly(riddenS) }) : ""),
    );
    this.#basis.textContent = basisOf(walk);
  }
}
