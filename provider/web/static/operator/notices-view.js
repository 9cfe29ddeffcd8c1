// Notices: sending one to the phone pages, and withdrawing it.

import { attempt, fill, make } from "./elements.js";
import { get, newest, post } from "./provider.js";
import { moment } from "./wording.js";

/** @typedef {{id: number, text: string, sent_at: number, audience: string, people: number, withdrawn_at: number | null}} Notice */

// No arm's name begins with a dash.
const QUIET = "-quiet";

/**
 * Fills an empty section, and returns what refreshes it.
 * @param {HTMLElement} section
 * @returns {() => Promise<void>}
 */
export function noticesView(section) {
  const text = make("textarea", { rows: 2, required: true });
  const audience = make("select", {}, new Option("Everyone", ""), new Option("Those gone quiet", QUIET));
  const days = make("input", { type: "number", min: 1, step: 1, value: 3, required: true, disabled: true });
  const daysField = make("label", { hidden: true }, "Days without a reading", days);
  const choices = make("div", { className: "fields" }, make("label", {}, "To", audience), daysField, make("button", { className: "primary" }, "Send the notice"));
  const form = make("form", {}, make("label", {}, "What to say", text), choices);
  const list = make("ul", {});
  section.append(
    make("h2", {}, "Notices"),
    make("p", { className: "faint" }, "A notice shows on the phone page until it is dismissed. A closed page gets no push. Nobody is told who else got it."),
    form,
    make("p", { className: "error", role: "alert" }),
    list,
  );

  const refresh = newest(
    () => get("api/notices"),
    (/** @type {{notices: Notice[], arms: string[], most_characters: number}} */ answer) => {
      text.maxLength = answer.most_characters;
      if (audience.length === 2) audience.append(...answer.arms.map((arm) => new Option(`Arm ${arm}`, arm)));
      fill(list, answer.notices.reverse().map(item));
    },
  );

  /** @param {Notice} notice */
  function item(notice) {
    const about = make("p", { className: "faint" }, `${moment(notice.sent_at)}, to ${notice.audience} (${notice.people.toLocaleString("en")})`);
    const name = `Withdraw notice ${notice.id}`;
    const onclick = () => attempt(section, () => post("api/withdraw-notice", { id: notice.id }).then(refresh));
    const action = notice.withdrawn_at === null ? make("button", { name, ariaLabel: name, onclick }, "Withdraw") : make("span", { className: "faint" }, "Withdrawn");
    return make("li", {}, make("div", {}, make("p", { dir: "auto" }, notice.text), about), action);
  }

  // A hidden field that is invalid would stop the form in silence, unless it is disabled.
  audience.onchange = () => (daysField.hidden = days.disabled = audience.value !== QUIET);
  form.onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    const to = audience.value === QUIET ? { quiet_days: days.valueAsNumber } : { arm: audience.value || null };
    attempt(section, async () => {
      await post("api/new-notice", { text: text.value, ...to });
      text.value = "";
      await refresh();
    });
  };
  return refresh;
}
