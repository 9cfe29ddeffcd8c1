// The one account of a person's map time, which the Time and Map tabs both show.
// It is pure: it reads no clock, touches no page, and names lines without wording them.

/** @typedef {{slot_start: number, slot_end: number, quota_s: number, demand_s: number, declared_s?: number, contribution: number, cost: number, added?: number, half_life_s?: number, at_take_limit?: boolean, at_earning_limit?: boolean, equilibrium_s: number, equilibrium_gain_s?: number}} Quota */
/** @typedef {{now: number, source: string | null, until: number, remaining_s: number | null, welcome_s: number}} Balance What was left at `now`, by a map reply or by /me/study. */
/** @typedef {ReturnType<typeof accountOf>} Account */

/**
 * A lease is paid for when it starts and its rest comes back, so what is left of it counts with the source that paid.
 * @param {object} facts
 * @param {number} facts.now On the trial's clock; NaN while that is not known.
 * @param {Quota | null} facts.quota The last one, which may be of a round that has ended.
 * @param {Balance | null} facts.balance
 * @param {number} facts.askingS The demand for the next round.
 * @param {boolean} facts.earns Whether measuring bears on this person's time.
 * @param {boolean} facts.isOver Whether their time in the study has ended, and the gift with it.
 */
export function accountOf({ now, quota, balance, askingS, earns, isOver }) {
  const round = quota && now < quota.slot_end ? quota : null;
  const leaseS = balance && now < balance.until ? balance.until - now : 0;
  const leased = (/** @type {string} */ source) => (balance?.source === source ? leaseS : 0);
  const unspentS = round && balance && balance.now >= round.slot_start ? balance.remaining_s : null;
  const guaranteedS = (unspentS ?? round?.quota_s ?? 0) + leased("quota");
  const welcomeS = (isOver ? 0 : (balance?.welcome_s ?? 0)) + leased("welcome");
  const spareS = leased("burst");
  return {
    usableS: guaranteedS + welcomeS + spareS,
    guaranteedS,
    welcomeS,
    spareS,
    // Less than this is shown as no time at all.
    wasGranted: (round?.quota_s ?? 0) >= 0.5,
    round,
    askingS,
    earns,
  };
}

/**
 * A demand that would have gained time this round, unless the person now asks for it.
 * It is to the second: the gain is that of this demand, and the nearest minute may bring none.
 * @param {Account} account
 */
export function adviceOf({ round, askingS }) {
  if (!round?.equilibrium_gain_s || round.equilibrium_gain_s < 0.5) return null;
  const demandS = Math.min(Math.max(1, Math.round(round.equilibrium_s)), round.slot_end - round.slot_start);
  return demandS === askingS ? null : { demandS, gainS: round.equilibrium_gain_s };
}

/**
 * The key of the line that tells what will bring more time.
 * @param {Account} account
 */
export function nextStep({ askingS, earns, round }) {
  if (!askingS) return "time.nextAsk";
  if (round?.at_take_limit) return "time.nextAtLimit";
  return earns ? "time.nextMeasure" : "time.nextWait";
}

/**
 * The key of the line that explains a map reply. None speaks of time that the person never had.
 * @param {Account} account
 * @param {{source: string, reason?: string}} reply
 */
export function explanation(account, { source, reason }) {
  const { wasGranted, earns, askingS } = account;
  if (source === "burst") return wasGranted ? "lease.burstDetail" : "lease.burstOnly";
  if (source === "welcome") return nextStep(account);
  if (source !== "denied") return "lease.quotaDetail";
  switch (reason) {
    case "no_demand":
      // A newcomer has asked, but only for the next round.
      return askingS ? nextStep(account) : "denial.no_demand";
    case "earned_limit":
      return wasGranted && earns ? "denial.earned_limit" : nextStep(account);
    case "burst_limit":
      return wasGranted ? "denial.burst_limit" : nextStep(account);
    case "no_contribution":
    case "take_limit":
    case "pool_empty":
    case "slot_closing":
    case "finished":
      return `denial.${reason}`;
    default:
      return "denial.unexpected";
  }
}

/**
 * The key of the line that tells what would bring more, after a denial whose explanation does not.
 * @param {Account} account
 * @param {{reason?: string}} reply
 */
export function remedy(account, { reason }) {
  const { round, askingS, wasGranted } = account;
  if (reason !== "pool_empty" && reason !== "burst_limit") return null;
  const asksNoMore = round && askingS <= (round.declared_s ?? round.demand_s) && askingS < round.slot_end - round.slot_start;
  return reason === "burst_limit" && wasGranted && asksNoMore ? "denial.askMore" : nextStep(account);
}
