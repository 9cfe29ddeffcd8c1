// The trial's numbers and faults in everyday words. A slot is a "round" to a volunteer.

const NO_BREAK = "\u00a0";

export const PROBLEMS = {
  insecure: "Phones only measure over a secure link, so ask the organiser for one that starts with https.",
  noLink: "To join, scan your QR code or open the whole link that the organiser gave you.",
  noLibraries: "Hubbub was installed on this server without its browser libraries, so ask the organiser to reinstall it on a 64-bit machine that can reach npm.",
  noServer: "The trial cannot be reached, so check your connection and reload this page.",
  noStorage: "This browser will not store readings, so free some space or leave private browsing, then open your link again.",
  oldBrowser: "This browser cannot measure sound, so open your link in a recent Chrome, Firefox or Safari.",
  refused: "This link no longer works, so ask the organiser for a new one.",
  microphoneDenied: "The microphone is blocked, so allow it in this site's settings and press Start again.",
  microphoneLost: "No microphone is available, so close any app that is using it and press Start again.",
  muted: "The microphone is silent, so unmute it or end the call that is using it.",
  processing: "This browser keeps adjusting the microphone's volume, so use another browser for true levels.",
  locationDenied: "Location is blocked, so allow it for this browser and this site and try again.",
  noFix: "Your position is not known, so turn on location and move outdoors.",
  poorFix: "Your position is too rough to map, so turn on precise location and move into the open.",
  quiet: "You are in your quiet zone, so no readings are sent until you leave it.",
  inVehicle: "You seem to be in a vehicle, so your readings stay off the map and earn nothing until you have walked for about two minutes.",
  noClock: "The trial has not answered yet, so stay online until it does and readings start to count.",
  otherTab: "Another tab is already measuring, so use that one or close it.",
  mayLock: "Measuring pauses when the screen locks, so turn off auto-lock or battery saving.",
  withdrawn: "You have withdrawn, and your readings are erased. Thank you for taking part.",
  sampleRate: (rateHz) => `The microphone runs at ${rateHz} Hz, too low to measure with, so disconnect any headset and press Start again.`,
};

/** Its message is one sentence for the volunteer. */
export class Problem extends Error {}

export function count(number, one, many = `${one}s`) {
  return `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
}

export const duration = (seconds) => spell(seconds).replaceAll(" ", NO_BREAK);

function spell(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min${whole % 60 ? ` ${whole % 60} s` : ""}`;
  const minutes = Math.round(whole / 60);
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** A wait, which need not be known to the second. */
export function roughly(seconds) {
  return duration(seconds > 90 ? Math.round(seconds / 60) * 60 : seconds);
}

export function likeness(levelDb) {
  if (levelDb < 40) return "As quiet as a library";
  if (levelDb < 55) return "Like a calm side street";
  if (levelDb < 65) return "Like a conversation";
  if (levelDb < 75) return "Like a busy street";
  return levelDb < 85 ? "Like heavy traffic" : "Very loud";
}

export function audience(config) {
  const { retention_days: days, min_contributors: people, delay_s: delay } = config;
  const kept = days === "forever" ? "with no end date" : `for ${count(days, "day")}`;
  const held = delay === "never" ? "" : ` or ${roughly(delay)} have passed`;
  const when = people > 1 && delay ? `, once ${people} people have measured there${held}` : "";
  const tiles = config.tiles_url ? " The street map's supplier sees which areas you view." : "";
  return `The organisers see your route and keep it ${kept}. Other volunteers see only an area's level, with no names${when}.${tiles}`;
}

const points = (bits) => `${bits.toLocaleString("en", { maximumSignificantDigits: 2 })} points`;

export function granted({ declared_s: declared, demand_s: counted, quota_s: got }) {
  const asked = duration(declared ?? counted);
  if (asked === duration(counted)) return `You asked for ${asked} and got ${duration(got)}.`;
  return `You asked for ${asked}. Your points let ${duration(counted)} of that count, and you got ${duration(got)}.`;
}

export function fading({ contribution: bits, half_life_s: halfLifeS }) {
  if (bits <= 0) return "None. Measuring is what earns map time.";
  const halfLife = halfLifeS < 172_800 ? duration(halfLifeS) : count(Number((halfLifeS / 86_400).toFixed(1)), "day");
  return `${points(bits)}. They earn map time every round, and fade by half in ${halfLife}.`;
}

export function contribution(quota) {
  if (quota.half_life_s) return quota.added > 0 ? `${points(quota.added)}. New streets earn most.` : "Nothing new.";
  if (quota.contribution <= 0) return "Nothing new. Measuring is what earns map time.";
  return `${points(quota.contribution)}. Places that few others measure earn most.`;
}

export function cost(quota) {
  const like = `as much data and battery as ${roughly(quota.cost * 3600)} of measuring on mobile data`;
  if (!quota.half_life_s) return `About ${like}.`;
  return quota.contribution > 0 ? `They count ${like}. This fades with them.` : "Nothing that counts.";
}
