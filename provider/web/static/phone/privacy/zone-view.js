// The quiet zone's card: setting it, and deleting what was sent from inside it before it was set.

import { steadyS } from "../clock.js";
import { locateOnce } from "../measuring/position.js";
import { attend } from "./privacy-view.js";
import { byId, write } from "../screen.js";
import { deleteSent, findSent } from "./sent-readings.js";
import { Problem, PROBLEMS } from "../wording.js";
import { distance, t } from "../words.js";

const RETRY_S = 15;

const button = (/** @type {string} */ id) => /** @type {HTMLButtonElement} */ (byId(id));

/**
 * @param {object} parts
 * @param {{max_accuracy_m: number}} parts.config
 * @param {{user: string, password: string}} parts.login
 * @param {import("../link/conversation.js").Conversation} parts.conversation
 * @param {import("../measuring/recorder.js").Recorder} parts.recorder
 * @param {import("../walks/own-walks.js").OwnWalks} parts.walks
 * @param {import("./quiet-zone.js").QuietZone} parts.zone
 */
export function zoneView({ config, login, conversation, recorder, walks, zone }) {
  const radius = /** @type {HTMLSelectElement} */ (byId("zone-radius"));
  const question = /** @type {HTMLDialogElement} */ (byId("zone-confirm"));
  const covers = zone.covers.bind(zone);
  let searchAt = 0;

  function describe() {
    const { circle } = zone;
    button("zone-clear").hidden = !circle;
    write("zone-set", circle ? t("zone.move") : t("zone.set"));
    if (!circle) return t("zone.off");
    return `${t("zone.on", { distance: distance(circle.within_m) })} ${t("zone.reach", { distance: distance(circle.radius_m) })}`;
  }

  async function takeEffect() {
    searchAt = 0;
    await conversation.recall(covers).catch(() => {
      throw new Problem(t("storage.notRecalled"));
    });
    return describe();
  }

  async function search() {
    const searched = JSON.stringify(zone.circle);
    searchAt = Infinity;
    const found = await findSent(login, covers).catch(() => null);
    if (found && searched === JSON.stringify(zone.circle)) zone.sentInside = found.count;
    searchAt = found ? 0 : steadyS() + RETRY_S;
  }

  button("zone-set").onclick = () =>
    attend("zone-set", "zone-state", t("zone.finding"), async () => {
      const fix = recorder.fix ?? (await locateOnce());
      const withinM = Number(radius.value);
      if (fix.accuracy_m > Math.max(withinM, config.max_accuracy_m)) throw new Problem(PROBLEMS.poorFix);
      zone.set(fix, withinM);
      return takeEffect();
    });
  radius.onchange = () => {
    if (!zone.circle) return;
    zone.resize(Number(radius.value));
    attend("zone-set", "zone-state", "", takeEffect);
  };
  button("zone-clear").onclick = () => {
    zone.clear();
    write("zone-state", describe());
  };
  button("zone-delete").onclick = () => {
    write("zone-confirm-title", t("zone.confirmTitle", { count: zone.sentInside }));
    question.showModal();
  };
  button("zone-confirm-no").onclick = () => question.close();
  button("zone-confirm-yes").onclick = () => {
    question.close();
    attend("zone-delete", "zone-state", t("zone.deleting"), async () => {
      const count = await deleteSent(login, covers);
      zone.sentInside = null;
      walks.noteChange();
      return `${t("zone.deleted", { count })} ${describe()}`;
    });
  };
  for (const option of radius.options) option.textContent = distance(Number(option.value));
  if (zone.circle) radius.value = zone.circle.within_m;
  write("zone-state", describe());

  return function draw() {
    const count = zone.sentInside;
    const isUnknown = zone.circle && count === null;
    if (isUnknown && conversation.isAnswered && steadyS() >= searchAt) search();
    const unknown = conversation.isAnswered ? t("zone.searching") : t("zone.searchLater");
    write("zone-sent", isUnknown ? unknown : count ? t("zone.sent", { count }) : "");
    button("zone-delete").hidden = !count;
  };
}
