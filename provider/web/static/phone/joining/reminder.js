// A repeating calendar event, as RFC 5545 text. Its time has no zone, so it follows the phone's.

// A study with no end must not fill a calendar for ever.
const MOST_REMINDERS = 30;
const LINE_OCTETS = 75;

/**
 * The moments to remind at: the same time of day, from the first after `from` to the last before `to`.
 * @param {{from: Date, to: Date | null, hour: number, minute: number, everyDays: number}} plan
 */
export function reminderTimes({ from, to, hour, minute, everyDays }) {
  const after = (/** @type {number} */ days) => new Date(from.getFullYear(), from.getMonth(), from.getDate() + days, hour, minute);
  const first = after(0) > from ? 0 : 1;
  const times = Array.from({ length: MOST_REMINDERS }, (_, index) => after(first + index * everyDays));
  return times.filter((time) => !to || time < to);
}

/** @param {string} text */
function escaped(text) {
  return text.replace(/[\\;,]/g, "\\$&").replace(/\r\n?|\n/g, "\\n").replace(/\p{Cc}/gu, " ");
}

/** @param {string} line */
function folded(line) {
  const encoder = new TextEncoder();
  const rows = [""];
  for (const character of line) {
    if (encoder.encode(rows[rows.length - 1] + character).length > LINE_OCTETS) rows.push(" ");
    rows[rows.length - 1] += character;
  }
  return rows.join("\r\n");
}

/** @param {number} milliseconds */
const stamp = (milliseconds) => new Date(milliseconds).toISOString().replace(/[-:]|\..*/g, "");

/** @param {{times: Date[], everyDays: number, summary: string, detail: string, url: string, uid: string, now: Date}} event */
export function calendarOf({ times, everyDays, summary, detail, url, uid, now }) {
  const [first] = times;
  const lines = [
    "BEGIN:VCALENDAR",
    "VERSION:2.0",
    "PRODID:-//Hubbub//Reminder//EN",
    "BEGIN:VEVENT",
    `UID:${escaped(uid)}`,
    `DTSTAMP:${stamp(now.getTime())}Z`,
    `DTSTART:${stamp(first.getTime() - first.getTimezoneOffset() * 60_000)}`,
    "DURATION:PT10M",
    `RRULE:FREQ=${everyDays === 7 ? "WEEKLY" : `DAILY;INTERVAL=${everyDays}`};COUNT=${times.length}`,
    `SUMMARY:${escaped(summary)}`,
    `DESCRIPTION:${escaped(`${detail}\n${url}`)}`,
    `URL:${url}`,
    "TRANSP:TRANSPARENT",
    "BEGIN:VALARM",
    "ACTION:DISPLAY",
    `DESCRIPTION:${escaped(summary)}`,
    "TRIGGER:PT0S",
    "END:VALARM",
    "END:VEVENT",
    "END:VCALENDAR",
  ];
  return lines.map((line) => `${folded(line)}\r\n`).join("");
}
