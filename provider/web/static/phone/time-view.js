// The tab for the demand, and for what the last slot earned.

import { byId, write } from "./screen.js";
import { contribution, cost, fading, granted } from "./wording.js";
import { duration, roughly, t } from "./words.js";

export function timeView({ conversation }) {
  const { clock } = conversation;
  const slider = byId("demand");
  const stepS = conversation.slotS >= 1200 ? 60 : 1;
  // To the second: the gain is that of this demand, and the nearest minute may bring none.
  const advisedS = () => Math.min(Math.max(1, Math.round(conversation.quota.equilibrium_s)), conversation.slotS);
  const slideTo = (seconds) => Object.assign(slider, { step: seconds % stepS ? 1 : stepS, value: seconds });
  const declare = () => conversation.declare(slider.valueAsNumber, byId("standing").checked);

  slider.max = conversation.slotS;
  slideTo(conversation.demand.demand_s);
  byId("standing").checked = conversation.demand.standing;
  slider.onchange = byId("standing").onchange = declare;
  byId("take-advice").onclick = () => {
    slideTo(advisedS());
    declare();
  };

  function drawQuota() {
    const { quota, quotaLeftS } = conversation;
    const current = Boolean(quota) && clock.known && clock.now() < quota.slot_end;
    const wait = clock.known ? t("time.in", { duration: roughly(clock.secondsTo(conversation.slotEnd)) }) : t("time.soon");
    write("quota", current ? t("lease.left", { duration: duration(quotaLeftS) }) : t("time.none"));
    write(
      "quota-detail",
      current
        ? `${granted(quota)} ${t("time.lasts", { wait })}`
        : t("time.earnNext", { wait }),
    );
    byId("earned").hidden = !current;
    if (current) {
      for (const part of document.querySelectorAll(".fading")) part.hidden = !quota.half_life_s;
      write("points", quota.half_life_s ? fading(quota) : "");
      write("cost-title", quota.half_life_s ? t("time.costFadingTitle") : t("time.costTitle"));
      write("contribution", contribution(quota));
      write("cost", cost(quota));
    }
    const advised = current && quota.equilibrium_gain_s > 0;
    byId("advice").hidden = byId("take-advice").hidden = !advised;
    if (advised) {
      write("advice", t("time.advice", { duration: duration(advisedS()), gain: duration(quota.equilibrium_gain_s) }));
      write("take-advice", t("time.takeAdvice", { duration: duration(advisedS()) }));
    }
  }

  function demandState() {
    if (conversation.demandLapsed) return t("time.lapsed");
    return conversation.demandSent ? t("time.sent") : t("time.notSent");
  }

  return function draw() {
    drawQuota();
    write("demand-label", t("time.ask", { duration: duration(slider.valueAsNumber) }));
    slider.setAttribute("aria-valuetext", duration(slider.valueAsNumber));
    write("demand-state", demandState());
  };
}
