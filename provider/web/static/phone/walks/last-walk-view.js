// The summary of the walk that has just ended, or that was interrupted on the last visit, with what it did not keep.

import { byId, write } from "../screen.js";
import { walkOf } from "./unsent-walks.js";
import { WalkCard } from "./walk-card.js";
import { date, duration, linesOf, t } from "../words.js";

/** @typedef {import("./walk-log.js").LoggedWalk} LoggedWalk */

const REASONS = linesOf("notKept");
// Most walks wait a moment for their first position.
const WORTH_TELLING_S = 5;

/** @param {LoggedWalk} walk */
function noteOn({ kept, dropped_s: dropped, is_open: wasInterrupted }) {
  const reasons = Object.entries(dropped)
    .filter(([, seconds]) => !kept || seconds >= WORTH_TELLING_S)
    .sort(([, one], [, other]) => other - one)
    .map(([reason, seconds]) => t("summary.notKept", { duration: duration(seconds), reason: REASONS[reason] }));
  const ending = kept && t("summary.interrupted", { when: date(kept.end, { dateStyle: "medium", timeStyle: "short" }) });
  return [wasInterrupted && (ending ?? t("summary.interruptedEarly")), !kept && t("summary.nothing"), ...reasons].filter(Boolean).join(" ");
}

/**
 * The log holds no places, so the route has to come from the server.
 * @param {import("./walk-log.js").Kept} kept
 * @param {import("../measuring/calibration.js").Calibration} calibration
 * @returns {import("./unsent-walks.js").Walk}
 */
function withoutRoute({ start, end, measured_s, energy, quietest, loudest }, calibration) {
  /** @param {import("./walk-log.js").Moment} moment */
  const corrected = ({ time, laeq_db }) => ({ time, lat: NaN, lon: NaN, laeq_db: calibration.correct(laeq_db) });
  const laeq_db = calibration.correct(10 * Math.log10(energy / measured_s));
  return { start, end, measured_s, laeq_db, quietest: corrected(quietest), loudest: corrected(loudest), off_map: "none", ...calibration.correction };
}

/** @param {import("./walk-card.js").WalkParts} parts */
export function lastWalkView(parts) {
  const { calibration, recorder } = parts;
  const [place, tab] = ["last-walk", "measure"].map((id) => /** @type {HTMLElement} */ (byId(id)));
  /** @type {LoggedWalk | null} */
  let shown = null;
  /** @type {WalkCard | null} */
  let card = null;

  /** @param {import("./walk-log.js").Kept} kept */
  function cardFor(kept) {
    const { readings } = recorder;
    return new WalkCard(readings.length ? walkOf(readings, calibration.correction) : withoutRoute(kept, calibration), parts);
  }

  return function draw() {
    if (shown !== recorder.ended) {
      shown = /** @type {LoggedWalk | null} */ (recorder.ended);
      card = shown?.kept ? cardFor(shown.kept) : null;
      place.replaceChildren(card?.element ?? "");
      place.hidden = !card;
      write("last-walk-note", shown ? noteOn(shown) : "");
    }
    if (!tab.hidden) card?.draw();
  };
}
