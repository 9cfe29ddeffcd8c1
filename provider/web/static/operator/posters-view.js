// Invites: making one, printing its poster, and withdrawing it.

import { attempt, cell, fill, make, wideCell, withCode } from "./elements.js";
import { get, newest, post } from "./provider.js";

/** @typedef {{id: number, url: string, places: number, taken: number, ends: string | null, test: boolean, state: string}} Invite */

/**
 * Fills an empty section, and returns what refreshes it.
 * @param {HTMLElement} section
 * @returns {() => Promise<void>}
 */
export function postersView(section) {
  const places = make("input", { type: "number", min: 1, step: 1, value: 100, required: true });
  const ends = make("input", { type: "date" });
  const use = make("select", {}, new Option("The study", ""), new Option("Testing only", "test"));
  const form = make(
    "form",
    { className: "fields" },
    make("label", {}, "Places", places),
    make("label", {}, "Last day to join (optional)", ends),
    make("label", {}, "For", use),
    make("button", { className: "primary" }, "Make a poster"),
  );
  const rows = make("tbody", {});
  const titles = ["Poster", "Joined", "Last day", "Link", ""];
  const heads = titles.map((title) => make("th", { className: title === "Link" ? "wide" : "" }, title));
  const table = make("table", { hidden: true }, make("thead", {}, make("tr", {}, ...heads)), rows);
  const warning = make("p", { className: "notice" });
  section.append(
    make("h2", {}, "Posters"),
    make("p", { className: "faint" }, "Anyone who scans a poster can enrol themselves, under a made-up name."),
    form,
    make("p", { className: "error", role: "alert" }),
    make("div", { className: "scroll" }, table),
    warning,
  );

  const refresh = newest(
    () => get("api/posters"),
    (/** @type {{invites: Invite[], warning: string}} */ answer) => {
      table.hidden = !answer.invites.length;
      warning.replaceChildren(...(table.hidden || !answer.warning ? [] : withCode(answer.warning)));
      fill(rows, answer.invites.reverse().map(row));
    },
  );
  const change = (/** @type {string} */ path, /** @type {object} */ body) =>
    attempt(section, () => post(`api/${path}`, body).then(refresh));

  /** @param {Invite} invite */
  function row({ id, url, places, taken, ends, test, state }) {
    const isOpen = state === "open";
    const question = `Withdraw poster ${id} for good? Those who have joined stay.`;
    const onclick = () => confirm(question) && change("withdraw-poster", { id });
    const name = `Withdraw poster ${id}`;
    return make(
      "tr",
      {},
      cell(`${id}`, make("span", { className: isOpen ? "tag good" : "tag" }, state), test && make("span", { className: "tag" }, "test")),
      cell(`${taken.toLocaleString("en")} of ${places.toLocaleString("en")}`),
      cell(ends ?? "None"),
      wideCell(isOpen && make("code", {}, url)),
      cell(
        isOpen && make("a", { href: `/operator/api/poster.html?id=${id}`, target: "_blank", ariaLabel: `Print poster ${id}` }, "Print"),
        " ",
        isOpen && make("button", { className: "danger", name, ariaLabel: name, onclick }, "Withdraw"),
      ),
    );
  }

  form.onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    change("new-poster", { places: places.valueAsNumber, ends: ends.value || null, test: use.value === "test" });
  };
  return refresh;
}
