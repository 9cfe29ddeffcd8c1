// The first tab: the big button, the live level or the walk just made, and how delivery stands.

import { HIGHEST_DB, legend, LOWEST_DB } from "../../shared/palette.js";
import { lastWalkView } from "../walks/last-walk-view.js";
import { byId, write } from "../screen.js";
import { likeness } from "../wording.js";
import { distance, number, t } from "../words.js";

const BUTTON = { stopped: t("measure.start"), starting: t("measure.starting"), running: t("measure.stop") };

export function measureView(parts) {
  const { calibration, conversation, outbox, recorder, study } = parts;
  const drawLastWalk = lastWalkView(parts);
  byId("scale").prepend(legend(t("level.legend")));
  byId("toggle").onclick = () => {
    if (recorder.state === "stopped") recorder.start();
    else if (recorder.state === "running") recorder.stop();
    byId("measure").scrollIntoView();
  };

  return function draw() {
    const { fix, state } = recorder;
    const heardDb = recorder.levelDb ?? calibration.levelDb;
    const levelDb = heardDb === null ? null : calibration.correct(heardDb);
    const { delivered, rejected } = conversation.totals;
    const running = state === "running";
    drawLastWalk();
    write("toggle", BUTTON[state]);
    byId("toggle").classList.toggle("running", running);
    byId("toggle").disabled = conversation.refused || !study.isOpen || calibration.isListening;

    byId("needle").hidden = levelDb === null;
    if (levelDb === null) {
      write("level", "–");
      write("likeness", running ? t("measure.listening") : t("measure.idle"));
    } else {
      write("level", number(Math.round(levelDb)));
      write("likeness", calibration.isListening ? t("calibration.title") : likeness(levelDb));
      const share = (levelDb - LOWEST_DB) / (HIGHEST_DB - LOWEST_DB);
      byId("needle").style.left = `${100 * Math.max(0, Math.min(1, share))}%`;
    }
    write("accuracy", fix ? `± ${distance(fix.accuracy_m)}` : running ? t("measure.finding") : t("measure.off"));
    write("waiting", number(outbox.size));
    write("delivered", number(delivered));
    const losses = [
      outbox.dropped && t("measure.dropped", { count: outbox.dropped }),
      rejected && t("measure.rejected", { count: rejected }),
    ];
    write("losses", losses.filter(Boolean).join(" "));
  };
}
