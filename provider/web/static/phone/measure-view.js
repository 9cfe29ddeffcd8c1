// The first tab: the big button, the live level, and how delivery stands.

import { HIGHEST_DB, legend, LOWEST_DB } from "../shared/palette.js";
import { byId, write } from "./screen.js";
import { count, likeness } from "./wording.js";

const BUTTON = { stopped: "Start measuring", starting: "Starting…", running: "Stop" };

export function measureView({ conversation, outbox, recorder, study }) {
  byId("scale").prepend(legend());
  byId("toggle").onclick = () => {
    if (recorder.state === "stopped") recorder.start();
    else if (recorder.state === "running") recorder.stop();
  };

  return function draw() {
    const { levelDb, fix, state } = recorder;
    const { delivered, rejected } = conversation.totals;
    const running = state === "running";
    write("toggle", BUTTON[state]);
    byId("toggle").classList.toggle("running", running);
    byId("toggle").disabled = conversation.refused || !study.isOpen;

    byId("needle").hidden = levelDb === null;
    if (levelDb === null) {
      write("level", "–");
      write("likeness", running ? "Listening…" : "Not measuring");
    } else {
      write("level", levelDb.toFixed(0));
      write("likeness", likeness(levelDb));
      const share = (levelDb - LOWEST_DB) / (HIGHEST_DB - LOWEST_DB);
      byId("needle").style.left = `${100 * Math.max(0, Math.min(1, share))}%`;
    }
    write("accuracy", fix ? `± ${Math.round(fix.accuracy_m)} m` : running ? "Finding…" : "Off");
    write("waiting", outbox.size.toLocaleString("en"));
    write("delivered", delivered.toLocaleString("en"));
    const losses = [
      outbox.dropped && `The phone's store filled up, so it dropped ${count(outbox.dropped, "old reading")}.`,
      rejected && `The trial could not use ${count(rejected, "reading")}.`,
    ];
    write("losses", losses.filter(Boolean).join(" "));
  };
}
