// The tab for the demand, and for what the last slot earned.

import { byId, write } from "./screen.js";
import { contribution, cost, duration, roughly } from "./wording.js";

export function timeView({ conversation }) {
  const { clock } = conversation;
  const slider = byId("demand");
  const stepS = conversation.slotS >= 1200 ? 60 : 1;
  const advisedS = () => {
    const steps = Math.max(1, Math.round(conversation.quota.equilibrium_s / stepS));
    return Math.min(steps * stepS, conversation.slotS);
  };
  const declare = () => conversation.declare(slider.valueAsNumber, byId("standing").checked);

  Object.assign(slider, { max: conversation.slotS, step: stepS });
  slider.value = conversation.demand.demand_s;
  byId("standing").checked = conversation.demand.standing;
  slider.onchange = byId("standing").onchange = declare;
  byId("take-advice").onclick = () => {
    slider.value = advisedS();
    declare();
  };

  function drawQuota() {
    const { quota, quotaLeftS } = conversation;
    const current = Boolean(quota) && clock.known && clock.now() < quota.slot_end;
    const wait = clock.known ? `in ${roughly(clock.secondsTo(conversation.slotEnd))}` : "soon";
    write("quota", current ? `${duration(quotaLeftS)} left` : "None yet");
    write(
      "quota-detail",
      current
        ? `You asked for ${duration(quota.demand_s)} and got ${duration(quota.quota_s)}. It lasts until this round ends, ${wait}.`
        : `Measure now to earn time for the next round, which starts ${wait}.`,
    );
    byId("earned").hidden = !current;
    if (current) {
      write("contribution", contribution(quota));
      write("cost", cost(quota));
    }
    const advised = current && quota.equilibrium_s > 0;
    byId("advice").hidden = byId("take-advice").hidden = !advised;
    if (advised) {
      write("advice", `If everyone asked for what serves them best, your best request last round was about ${duration(advisedS())}.`);
      write("take-advice", `Ask for ${duration(advisedS())}`);
    }
  }

  function demandState() {
    if (conversation.demandLapsed) return "That was for one round. Set it again to ask for the next.";
    return conversation.demandSent ? "Sent. Ask for what you expect to use." : "Not sent yet.";
  }

  return function draw() {
    drawQuota();
    write("demand-value", duration(slider.valueAsNumber));
    slider.setAttribute("aria-valuetext", duration(slider.valueAsNumber));
    write("demand-state", demandState());
  };
}
