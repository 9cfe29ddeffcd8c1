// The tab for the demand, and for what the last slot earned.

import { byId, write } from "./screen.js";
import { contribution, cost, duration, fading, granted, roughly } from "./wording.js";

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
    const wait = clock.known ? `in ${roughly(clock.secondsTo(conversation.slotEnd))}` : "soon";
    write("quota", current ? `${duration(quotaLeftS)} left` : "None yet");
    write(
      "quota-detail",
      current
        ? `${granted(quota)} It lasts until this round ends, ${wait}.`
        : `Measure now to earn time for the next round, which starts ${wait}.`,
    );
    byId("earned").hidden = !current;
    if (current) {
      for (const part of document.querySelectorAll(".fading")) part.hidden = !quota.half_life_s;
      write("points", quota.half_life_s ? fading(quota) : "");
      write("cost-title", quota.half_life_s ? "What your points cost you" : "What it cost you");
      write("contribution", contribution(quota));
      write("cost", cost(quota));
    }
    const advised = current && quota.equilibrium_gain_s > 0;
    byId("advice").hidden = byId("take-advice").hidden = !advised;
    if (advised) {
      write("advice", `Asking for ${duration(advisedS())} would have got you about ${duration(quota.equilibrium_gain_s)} more this round.`);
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
