// Beside Start: whether this is a new phone, what it has forgotten or cannot keep, and the ways to the screens that have no tab.

import { byId, showSection, write } from "../screen.js";
import { distance, t } from "../words.js";

const WAYS = {
  "to-zone": "privacy",
  "to-screen-off": "screen-off",
  "from-screen-off": "measure",
  "to-calibration": "calibration",
  "from-calibration": "measure",
};

/**
 * Measure asks until there is an answer, which Calibration then lets them put right.
 * @param {ReturnType<import("./which-phone.js").WhichPhone["state"]>} state
 */
function drawWhichPhone(state) {
  const show = (/** @type {string} */ id, /** @type {boolean} */ isShown) => byId(id)?.toggleAttribute("hidden", !isShown);
  show("which-phone", state === "open" || state === "assumed");
  show("phone-answer", state === "new" || state === "same");
  write("phone-unanswered", state === "open" ? t("phone.why") : t("phone.isNew"));
  write("phone-answered", state === "same" ? t("phone.isSame") : t("phone.isNew"));
  write("phone-change", state === "same" ? t("phone.toNew") : t("phone.toSame"));
}

/**
 * @param {object} parts
 * @param {import("./calibration.js").Calibration} parts.calibration
 * @param {import("../link/outbox.js").Outbox} parts.outbox
 * @param {import("./recorder.js").Recorder} parts.recorder
 * @param {import("../privacy/quiet-zone.js").QuietZone} parts.zone
 */
export function deviceView({ calibration, outbox, recorder, zone }) {
  byId("phone-same")?.addEventListener("click", () => calibration.sayWhichPhone(false));
  byId("phone-new")?.addEventListener("click", () => calibration.sayWhichPhone(true));
  byId("phone-change")?.addEventListener("click", () => calibration.sayWhichPhone(calibration.whichPhone === "same"));
  for (const [button, section] of Object.entries(WAYS)) byId(button)?.addEventListener("click", () => showSection(section));

  return function draw() {
    if (recorder.state === "running" || calibration.isListening) calibration.noteMeasuring();
    drawWhichPhone(calibration.whichPhone);
    const { circle } = zone;
    write("to-zone", circle ? t("zone.isOn", { distance: distance(circle.within_m) }) : t("zone.isOff"));
    const faults = [
      outbox.isFailing && t("storage.failing"),
      outbox.lost && t("storage.lost", { count: outbox.lost }),
      circle && !zone.isKept && t("storage.zone"),
    ];
    write("storage", faults.filter(Boolean).join(" "));
  };
}
