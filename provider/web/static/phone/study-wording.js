// All that the page says about a study's terms.

/**
 * @param {number} moment
 * @param {string} timeZone
 * @param {boolean} isEnd An end at midnight is told as the day before it.
 */
function when(moment, timeZone, isEnd) {
  const time = new Date(moment * 1000).toLocaleTimeString("en-GB", { timeStyle: "short", timeZone });
  const isMidnight = time === "00:00";
  const day = new Date((moment - Number(isMidnight && isEnd)) * 1000).toLocaleDateString("en-GB", { dateStyle: "long", timeZone });
  return isMidnight ? day : `${day} at ${time}`;
}

/** @type {Record<string, (moment: number, timeZone: string) => string>} */
export const DATED = {
  starts: (moment, timeZone) => `The study starts on ${when(moment, timeZone, false)}.`,
  ends: (moment, timeZone) => `It ends on ${when(moment, timeZone, true)}.`,
  notYet: (moment, timeZone) => `The study starts on ${when(moment, timeZone, false)}, so come back then to measure.`,
  yourEnd: (moment, timeZone) => `Your time in the study ends on ${when(moment, timeZone, true)}.`,
  notice: (moment, timeZone) => `From the organisers, ${when(moment, timeZone, false)}`,
};

export const STUDY = {
  lead: "Measure as you walk, and help make a live noise map.",
  about: "About this study",
  onlyEnds: (/** @type {number} */ moment, /** @type {string} */ timeZone) => `The study ends on ${when(moment, timeZone, true)}.`,
  followUp: (/** @type {number} */ days) => `You take part for ${days === 1 ? "one day" : `up to ${days} days`}.`,
  area: "No readings are sent from outside the study's area.",
  recorded: "The organisers keep a record of when you agreed.",
  surveys: "If you open a survey, its host is given your name in the study.",
  outside: "You are outside the study's area, so no readings are sent until you are in it.",
  finished: "Your time in the study is over. Thank you for taking part.",
  changed: "The study's terms have changed, so measuring waits until you have read them.",
  readAgain: "Read the new terms",
  entry: "The organisers have a few questions before you begin.",
  exit: "The organisers have a few last questions.",
  openEntry: "Open the first survey",
  openExit: "Open the last survey",
  dismiss: "Dismiss",
  freeMap: "Live noise map",
  freeMapDetail: "Look for as long as you like.",
  mapWaiting: "Waiting for a connection",
  mapClosed: "The map has closed",
  wanted: "★ needs measuring most.",
  wantedHere: "This place needs measuring",
};
