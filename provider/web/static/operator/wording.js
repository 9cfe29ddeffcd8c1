// Figures as words. Times are UTC, as in the ledger and the pictures.

const NONE = "–";
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

export const count = (number) => number.toLocaleString("en");
export const percent = (share) => `${Math.round(share * 100)}%`;
export const timeOfDay = (time) => new Date(time * 1000).toISOString().slice(11, 16);
export const moment = (time) => `${DAY.format(time * 1000)} ${timeOfDay(time)}`;

export function duration(seconds) {
  if (seconds === null) return NONE;
  if (seconds < 99.5) return `${Math.round(seconds)} s`;
  if (seconds < 5970) return `${Math.round(seconds / 60)} min`;
  const hours = seconds / 3600;
  return `${hours < 100 ? hours.toFixed(1) : count(Math.round(hours))} h`;
}

export function ago(time, now) {
  if (time === null) return "never";
  const seconds = now - time;
  if (seconds < 100) return "just now";
  return seconds < 172_800 ? `${duration(seconds)} ago` : `${Math.floor(seconds / 86_400)} days ago`;
}

export function offset({ offset_db: db, offset_sd_db: sd }) {
  if (db === null) return NONE;
  return `${db < 0 ? "−" : "+"}${Math.abs(db).toFixed(1)}${sd === null ? "" : ` ± ${sd.toFixed(1)}`} dB`;
}
