// Under the live level, what it rests on; and the screen for calibrating side by side.

import { write } from "../screen.js";
import { duration, linesOf, number, t } from "../words.js";

const OUTCOMES = linesOf("take");

/** @param {import("./calibration.js").Calibration} calibration */
function progress(calibration) {
  if (calibration.isListening) return t("calibration.listening");
  if (calibration.isSending) return t("calibration.sending");
  if (calibration.problem) return calibration.problem;
  const { take, offset_sd_db: error } = calibration.status ?? {};
  if (take !== "matched") return OUTCOMES[take ?? ""] ?? "";
  // The organiser may since have dropped the result, or put another offset in its place.
  if (calibration.status?.offset_basis !== "side_by_side") return "";
  const [offset, within] = [Math.abs(calibration.offsetDb), error ?? 0].map((db) => number(db, { maximumFractionDigits: 1 }));
  return t(calibration.offsetDb < 0 ? "calibration.readsLow" : "calibration.readsHigh", { offset, error: within });
}

/**
 * @param {object} parts
 * @param {import("./calibration.js").Calibration} parts.calibration
 * @param {import("../link/conversation.js").Conversation} parts.conversation
 * @param {import("./recorder.js").Recorder} parts.recorder
 */
export function calibrationView({ calibration, conversation, recorder }) {
  const button = /** @type {HTMLButtonElement} */ (document.getElementById("calibrate"));
  button.onclick = () => {
    if (calibration.isListening) return calibration.finish();
    // Sound that is played for the purpose must not reach the map.
    if (recorder.state === "running") recorder.stop();
    return calibration.listen();
  };

  return function draw() {
    calibration.tick();
    const { isListening, leftS, levelDb } = calibration;
    write("basis", calibration.basis);
    write("calibrate", isListening ? t("calibration.finish") : t("calibration.start"));
    button.disabled = conversation.refused || recorder.state === "starting";
    write("calibration-left", isListening && leftS < Infinity ? t("calibration.left", { duration: duration(leftS) }) : "");
    write("calibration-level", levelDb === null ? "–" : number(Math.round(calibration.correct(levelDb))));
    write("calibration-state", progress(calibration) || calibration.basis);
  };
}
