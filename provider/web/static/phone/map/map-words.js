// What the map tab says: of its cells and streets, of the way to a place, and of what pays for the look.

import { isDoubtful } from "../../shared/cell-map.js";
import { STEP_DB } from "../../shared/palette.js";
import { distanceM, offsetM } from "../measuring/position.js";
import { explanation, remedy } from "../rewards/time-account.js";
import { distance, duration, number, roughly, t } from "../words.js";

/** @typedef {{laeq_db: number, uncertainty_db?: number, contributors?: number, measured_db?: number | null, is_thin?: boolean}} Cell */
/** @typedef {import("./map-places.js").Place} Place */
/** @typedef {{source: string, reason?: string, retry_at?: number, free?: boolean}} Reply */

const COMPASS = ["n", "ne", "e", "se", "s", "sw", "w", "nw"];
/** @type {Record<string, string>} */
const SOURCES = { quota: t("lease.quota"), burst: t("lease.burst"), welcome: t("lease.welcome") };

/**
 * @param {Cell[]} shown Those of the reply's cells that have a level for the chosen period.
 * @param {{cells: Cell[], source: string, truncated?: boolean}} reply
 */
export function summary(shown, { cells, source, truncated }) {
  if (source === "denied") return "";
  if (!shown.length) return cells.length ? t("map.emptyPeriod") : t("map.empty");
  const levels = shown.map((cell) => Math.round(cell.laeq_db)).sort((a, b) => a - b);
  const [count, low, high] = [shown.length, levels[0], levels[shown.length - 1]];
  const areas = low === high ? t("map.areasAt", { count, level: low }) : t("map.areasFrom", { count, low, high });
  return `${areas} ${truncated ? t("map.truncated") : t("map.tap")}`;
}

/**
 * @param {Float32Array} levelsDb NaN where a street has none.
 * @param {{truncated?: boolean}} reply
 */
export function streetSummary(levelsDb, { truncated }) {
  const known = levelsDb.filter((level) => !Number.isNaN(level));
  if (!known.length) return t("map.empty");
  const [low, high] = [Math.min, Math.max].map((pick) => Math.round(known.reduce((found, level) => pick(found, level))));
  return `${t("street.summary", { low, high })} ${truncated ? t("map.truncated") : t("map.tap")}`;
}

/**
 * @param {number} levelDb
 * @param {number} [doubtDb]
 */
const giveOrTake = (levelDb, doubtDb) => number(Math.round(levelDb)) + (doubtDb ? ` ± ${number(Math.max(1, Math.round(doubtDb)))}` : "");

/** @typedef {ReturnType<import("./map-streets.js").MapStreets["about"]>} Street */

/** @param {Street} street */
const isGuess = ({ isMeasured, sdDb }) => !isMeasured || sdDb > STEP_DB;

/**
 * @param {Street} street
 * @param {Cell | undefined} cell The one that it lies in, if anyone has measured there.
 * @param {string} period Its name, or "" for all hours.
 */
export function describeStreet(street, cell, period) {
  const name = street.name || t("street.nameless");
  if (Number.isNaN(street.levelDb)) return { name };
  const level = giveOrTake(street.levelDb, street.sdDb);
  const text = [
    `${period ? t("map.cellInPeriod", { level, period }) : `${level} dB`}.`,
    street.isMeasured ? "" : period ? t("street.modelledThen") : t("street.modelled"),
    street.isMeasured && isGuess(street) ? t("map.cellDoubtful") : "",
    street.isMeasured && cell?.measured_db != null ? t("map.cellMeasured", { level: Math.round(cell.measured_db) }) : "",
  ];
  return { name, text: text.filter(Boolean).join(" ") };
}

/**
 * @param {Street} street
 * @param {string} way
 */
export function quietestWords(street, way) {
  const values = { name: street.name || t("street.nameless"), way };
  return isGuess(street) ? t("street.quietestGuess", values) : t("street.quietest", values);
}

/**
 * A cell's people are those of all hours, so a period's level goes without them. So is its error,
 * if an older provider sent no estimate.
 * @param {Cell} cell
 * @param {string} period Its name, or "" for all hours.
 */
export function describeCell(cell, period) {
  const { laeq_db: levelDb, uncertainty_db: doubtDb, contributors: count, measured_db: measuredDb } = cell;
  const hasDoubt = doubtDb && (!period || measuredDb !== undefined);
  const level = giveOrTake(levelDb, hasDoubt ? doubtDb : 0);
  const words = period ? t("map.cellInPeriod", { level, period }) : count ? t("map.cell", { level, count }) : `${level} dB`;
  const more = [
    cell.is_thin ? t("map.cellThin") : isDoubtful(cell) ? t("map.cellDoubtful") : "",
    measuredDb == null ? "" : t("map.cellMeasured", { level: Math.round(measuredDb) }),
  ].join(" ").trim();
  return more ? `${words}. ${more}` : words;
}

/**
 * @param {Place} from
 * @param {Place} to
 */
export function directions(from, to) {
  const metres = distanceM(from, to);
  if (metres < 50) return t("map.rightHere");
  const [east, north] = offsetM(from, to);
  const point = Math.round(Math.atan2(east, north) / (Math.PI / 4));
  return t(`compass.${COMPASS.at(point)}`, { distance: distance(Math.round(metres / 10) * 10) });
}

/**
 * The heading, the time left and a sentence.
 * @param {{reply: Reply | null, leaseLeftS: number, isFree: boolean}} viewing
 * @param {import("../link/conversation.js").Conversation} conversation
 * @param {import("../study/study.js").Study} study
 */
export function leaseWords({ reply, leaseLeftS, isFree }, conversation, study) {
  const { account } = study;
  if (reply?.reason === "finished") return [t("lease.closed"), "", ""];
  if (study.isMapFree || reply?.free) {
    if (!conversation.online) return [t("lease.waiting"), "", ""];
    return [t("lease.free"), "", reply?.source === "denied" ? t("denial.unexpected") : t("lease.freeDetail")];
  }
  if (!conversation.online && !leaseLeftS) return [t("lease.waiting"), "", study.earns ? t("lease.waitingDetail") : ""];
  if (!reply) return [t("lease.opening"), "", ""];
  if (reply.source === "denied") {
    const next = reply.retry_at ? t("lease.nextRound", { duration: roughly(conversation.clock.secondsTo(reply.retry_at)) }) : "";
    const keys = new Set([explanation(account, reply), remedy(account, reply)]);
    return [t("lease.denied"), next, [...keys].flatMap((key) => (key ? t(key) : [])).join(" ")];
  }
  if (isFree) return [t("lease.emptyLook"), "", t("lease.emptyLookDetail")];
  return [SOURCES[reply.source] ?? SOURCES.quota, t("lease.left", { duration: duration(account.usableS) }), t(explanation(account, reply))];
}
