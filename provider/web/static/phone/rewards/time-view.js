// The Time tab: what can be used now and how long it lasts, with the demand under "Details".

import { byId, write } from "../screen.js";
import { adviceOf, nextStep } from "./time-account.js";
import { points } from "../wording.js";
import { duration, roughly, t } from "../words.js";

const make = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

/** Fills a list with those rows that have a value. */
function list(id, rows) {
  const shown = rows.filter(([, value]) => value);
  if (byId(id).textContent === shown.flat().join("")) return;
  byId(id).replaceChildren(...shown.flatMap(([name, value]) => [make("dt", name), make("dd", value)]));
}

const ifAny = (seconds) => seconds >= 0.5 && duration(seconds);

function parts({ round, wasGranted, guaranteedS, welcomeS, spareS }) {
  const [left, whole] = [duration(guaranteedS), duration(round?.quota_s ?? 0)];
  const guaranteed = left === whole ? whole : t("time.partLeft", { left, whole });
  return [
    [t("time.guaranteed"), wasGranted ? guaranteed : t("time.none")],
    [t("time.welcome"), ifAny(welcomeS)],
    [t("time.spare"), ifAny(spareS)],
  ];
}

function granted({ declared_s: declared, demand_s: countedS, quota_s: gotS }, hasPoints) {
  const [asked, counted, got] = [declared ?? countedS, countedS, gotS].map(duration);
  return hasPoints && asked !== counted ? t("time.grantedPart", { asked, counted, got }) : t("time.granted", { asked, got });
}

/** The paper's terms. Whoever added nothing is shown no cost. */
function terms({ round, earns }) {
  if (!round) return [];
  const hasPoints = earns && round.contribution > 0;
  return [
    [t("time.quotaTitle"), (round.declared_s ?? round.demand_s) > 0 && granted(round, hasPoints)],
    [t("time.pointsTitle"), earns && (hasPoints ? points(round.contribution) : t("time.none"))],
    [t("time.costTitle"), hasPoints && ifAny(round.cost * 3600) && t("time.cost", { duration: roughly(round.cost * 3600) })],
    [t("time.addedTitle"), hasPoints && round.half_life_s && (round.added > 0 ? points(round.added) : t("time.addedNothing"))],
    [t("time.limitTitle"), round.at_earning_limit && t("time.atEarningLimit")],
  ];
}

export function timeView({ conversation, study }) {
  const { clock } = conversation;
  const slider = byId("demand");
  const stepS = conversation.slotS >= 1200 ? 60 : 1;
  const slideTo = (seconds) => Object.assign(slider, { step: seconds % stepS ? 1 : stepS, value: seconds });
  const declare = () => conversation.declare(slider.valueAsNumber, byId("standing").checked);

  slider.max = conversation.slotS;
  slider.onchange = byId("standing").onchange = declare;

  let shown = "";
  /** The demand may have been chosen on another phone. A slider that is being dragged is otherwise left alone. */
  function drawDemand() {
    const { demand_s: demandS, standing } = conversation.demand;
    if (shown === `${demandS} ${standing}`) return;
    shown = `${demandS} ${standing}`;
    slideTo(demandS);
    byId("standing").checked = standing;
  }

  function drawAdvice(advice) {
    byId("advice-card").hidden = !advice;
    if (!advice) return;
    write("advice", t("time.advice", { duration: duration(advice.demandS), gain: duration(advice.gainS) }));
    write("take-advice", t("time.takeAdvice", { duration: duration(advice.demandS) }));
    byId("take-advice").onclick = () => {
      slideTo(advice.demandS);
      declare();
      byId("time-details").open = true;
      slider.focus();
    };
  }

  function lasting({ earns, welcomeS, round }) {
    const halfLifeS = study.own?.half_life_s ?? round?.half_life_s;
    const fading = halfLifeS ? t("time.fades", { duration: roughly(halfLifeS) }) : t("time.oneRound");
    return [
      clock.known && t("time.roundEnds", { duration: roughly(clock.secondsTo(conversation.slotEnd)) }),
      earns && halfLifeS !== undefined && fading,
      ifAny(welcomeS) && t("time.giftKeeps"),
    ];
  }

  function demandState() {
    if (conversation.demandLapsed) return t("time.lapsed");
    return conversation.demandSent ? t("time.sent") : t("time.notSent");
  }

  return function draw() {
    drawDemand();
    if (byId("time").hidden) return;
    const { account, own } = study;
    write("usable", ifAny(account.usableS) || (conversation.balance ? t("time.none") : "–"));
    list("time-parts", parts(account));
    const mayBeSpare = account.guaranteedS > 0 && own?.has_bursts && t("time.mayBeSpare");
    write("time-next", [mayBeSpare, t(nextStep(account))].filter(Boolean).join(" "));
    drawAdvice(adviceOf(account));
    write("time-lasts", lasting(account).filter(Boolean).join(" "));
    list("time-terms", [...terms(account), [t("time.leaseTitle"), own?.lease_s && t("time.lease", { duration: duration(own.lease_s) })]]);
    write("demand-label", t("time.ask", { duration: duration(slider.valueAsNumber) }));
    slider.setAttribute("aria-valuetext", duration(slider.valueAsNumber));
    write("demand-state", demandState());
  };
}
