// Figures as words. Times are in the trial's zone, as `--since` and `--until` take them.

const NONE = "–";
const formatsIn = (timeZone) => ({
  day: new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone }),
  time: new Intl.DateTimeFormat("en-GB", { timeStyle: "short", timeZone }),
});
const UTC = formatsIn("UTC");
let local = UTC;

export function adoptZone(timeZone) {
  local = formatsIn(timeZone);
}

export const count = (number) => number.toLocaleString("en");
export const percent = (share) => `${Math.round(share * 100)}%`;
export const timeOfDay = (time) => local.time.format(time * 1000);
export const moment = (time) => `${local.day.format(time * 1000)} ${timeOfDay(time)}`;

export const date = (iso) => UTC.day.format(new Date(iso));
export const several = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;

export function duration(seconds) {
  if (seconds === null) return NONE;
  if (seconds < 99.5) return `${Math.round(seconds)} s`;
  if (seconds < 5970) return `${Math.round(seconds / 60)} min`;
  const hours = seconds / 3600;
  return `${hours < 100 ? hours.toFixed(1) : count(Math.round(hours))} h`;
}

/** Under the field rules QoS is no share of a target. */
export const qos = (slot) => (slot.qos_scales_costs ? slot.qos.toFixed(2) : percent(slot.qos));
export const quota = (person) => (person.is_free ? "free" : duration(person.quota_s));
export const effort = ({ effort_share: share }) => (share === null ? NONE : percent(share));

/** What follows a declared demand, if not all of it counted. */
export function counted({ declared_s: declared, demand_s: demand }) {
  return duration(declared) === duration(demand) ? "" : ` (${duration(demand)} counted)`;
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
