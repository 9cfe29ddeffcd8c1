// Ways to come back: a reminder for the calendar, and one's own link for another phone.

import { newId } from "../link/link.js";
import { calendarOf, reminderTimes } from "./reminder.js";
import { byId, saveAs, write } from "../screen.js";
import { date, t } from "../words.js";

/** @typedef {{config: {title: string}, login: {user: string, password: string}, conversation: import("../link/conversation.js").Conversation, study: import("../study/study.js").Study}} Parts */

const FILE = "reminder.ics";

const field = (/** @type {string} */ id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Calendars are shared and synced, so it holds the page's address and never the person's link.
 * @param {Parts} parts
 */
function saveReminder({ config, conversation: { clock }, study }) {
  const [hour, minute] = field("remind-at").value.split(":").map(Number);
  if (minute === undefined) return t("back.noTime");
  const now = new Date();
  const onPhone = (/** @type {number} */ moment) => new Date(clock.known ? now.getTime() + 1000 * clock.secondsTo(moment) : 1000 * moment);
  const { starts, ends } = study.own ?? study.terms;
  const from = starts && onPhone(starts) > now ? onPhone(starts) : now;
  const everyDays = Number(field("remind-every").value);
  const times = reminderTimes({ from, to: ends ? onPhone(ends) : null, hour, minute, everyDays });
  if (!times.length) return study.phase === "over" ? t("study.finished") : t("back.tooLate");
  const words = { summary: t("back.event", { title: config.title }), detail: t("back.eventDetail") };
  const calendar = calendarOf({ times, everyDays, ...words, url: `${location.origin}/`, uid: `hubbub-${newId()}`, now });
  saveAs(FILE, new Blob([calendar], { type: "text/calendar;charset=utf-8" }));
  return t("back.saved", { file: FILE, when: date(times[0].getTime() / 1000, { dateStyle: "long", timeStyle: "short" }) });
}

/** @param {Parts["login"]} login */
async function copyLink({ user, password }) {
  const link = `${location.origin}/#${new URLSearchParams({ user, password })}`;
  try {
    await navigator.clipboard.writeText(link);
    return t("back.copied");
  } catch {
    Object.assign(field("own-link"), { textContent: link, hidden: false });
    return t("back.copyByHand");
  }
}

/** @param {Parts} parts */
export function comingBackControls(parts) {
  field("remind").onclick = () => write("remind-state", saveReminder(parts));
  field("copy-link").onclick = async () => write("copy-state", await copyLink(parts.login));
}
