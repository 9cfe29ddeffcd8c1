// Beside Start: what this phone has forgotten or cannot keep, and the ways to the screens that have no tab.

import { byId, showSection, write } from "./screen.js";
import { distance, t } from "./words.js";

const WAYS = {
  "to-zone": "privacy",
  "to-screen-off": "screen-off",
  "from-screen-off": "measure",
  "to-calibration": "calibration",
  "from-calibration": "measure",
};

/** @param {{outbox: import("./outbox.js").Outbox, zone: import("./quiet-zone.js").QuietZone}} parts */
export function deviceView({ outbox, zone }) {
  for (const [button, section] of Object.entries(WAYS)) byId(button)?.addEventListener("click", () => showSection(section));

  return function draw() {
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
