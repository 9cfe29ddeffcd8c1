// Offers: making one, seeing how each is doing, and ending it.

import { attempt, cell, fill, make, wideCell, withCode } from "./elements.js";
import { get, newest, post } from "./provider.js";
import { count } from "./wording.js";

/** @typedef {{name: string, terms: string, state: string, is_over: boolean, chance: number, draws: number, drawn: number, bonus: number, cautions: string[]}} Offer */

/**
 * Fills an empty section, and returns what refreshes it.
 * @param {HTMLElement} section
 * @returns {() => Promise<void>}
 */
export function offersView(section) {
  const inputs = {
    name: make("input", { required: true, autocomplete: "off", autocapitalize: "none", spellcheck: false }),
    factor: make("input", { type: "number", step: "any", required: true, defaultValue: 3 }),
    chance: make("input", { type: "number", step: "any", required: true, defaultValue: 1 }),
    hours: make("input", { autocomplete: "off" }),
    starts: make("input", { type: "date" }),
    ends: make("input", { type: "date" }),
    area: make("input", { placeholder: "Everywhere", autocomplete: "off", spellcheck: false }),
    arms: make("select", {}, new Option("Everyone", "")),
  };
  const field = (/** @type {string} */ label, /** @type {HTMLElement} */ input, className = "") => make("label", { className }, label, input);
  const armField = field("For", inputs.arms);
  const note = make("p", { className: "faint" });
  const form = make(
    "form",
    { className: "fields" },
    field("Offer’s name", inputs.name),
    field("Factor", inputs.factor),
    field("Chance (0–1)", inputs.chance),
    field("Hours", inputs.hours),
    field("Starts", inputs.starts, "date"),
    field("Ends (last day)", inputs.ends, "date"),
    field("Area: west, south, east, north, or a .geojson file", inputs.area, "area"),
    armField,
    make("button", { className: "primary" }, "Make the offer"),
  );
  const rows = make("tbody", {});
  const headings = [
    make("th", {}, "Offer"),
    make("th", {}, "State"),
    make("th", { className: "wide" }, "Draws"),
    make("th", { className: "wide", title: "In closed slots, beyond what the readings earned by themselves" }, "Points added"),
    make("th", { ariaLabel: "Action" }),
  ];
  const table = make("table", { hidden: true }, make("thead", {}, make("tr", {}, ...headings)), rows);
  section.append(
    make("h2", {}, "Offers"),
    note,
    form,
    make("p", { className: "error", role: "alert" }),
    table,
  );

  /** @type {string[]} */
  let running = [];
  let consentWarning = "";
  const refresh = newest(
    () => get("api/offers"),
    (/** @type {{offers: Offer[], arms: string[], hours: string, consent_warning: string | null, time_zone: string}} */ answer) => {
      note.textContent = `An offer multiplies points by its factor. With a chance of 1 it is a task for everyone. With less, people are drawn for an hour as they open the page. Hours and dates are in ${answer.time_zone}.`;
      inputs.hours.placeholder = answer.hours;
      if (inputs.arms.length === 1) inputs.arms.append(...answer.arms.map((arm) => new Option(`Arm ${arm}`, arm)));
      armField.hidden = !answer.arms.length;
      running = answer.offers.filter((offer) => !offer.is_over).map((offer) => offer.name);
      consentWarning = answer.consent_warning ?? "";
      table.hidden = !answer.offers.length;
      fill(rows, answer.offers.map(row));
    },
  );

  /** @param {Offer} offer */
  function row(offer) {
    const name = `End the offer ${offer.name}`;
    const onclick = () => {
      const kept = offer.chance < 1 ? " Whoever has been drawn keeps the rest of their hour." : "";
      if (confirm(`${name}?${kept}`)) attempt(section, () => post("api/end-offer", { name: offer.name }).then(refresh));
    };
    const draws = offer.chance === 1 && !offer.draws ? "–" : `${count(offer.drawn)} won of ${count(offer.draws)}`;
    const bonus = offer.bonus.toLocaleString("en", { maximumFractionDigits: 1 });
    return make(
      "tr",
      {},
      cell(
        make("b", {}, offer.name),
        make("p", { className: "faint" }, offer.terms),
        make("p", { className: "narrow" }, `${draws === "–" ? "" : `Draws: ${draws}. `}Points added: ${bonus}.`),
        ...offer.cautions.map((words) => make("p", { className: "low" }, ...withCode(words))),
      ),
      cell(offer.state),
      wideCell(draws),
      wideCell(bonus),
      cell(!offer.is_over && make("button", { name, ariaLabel: name, onclick }, "End")),
    );
  }

  form.onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    const typed = Object.fromEntries(Object.entries(inputs).map(([key, input]) => [key, input.value]));
    const replace = running.includes(typed.name.trim());
    if (replace && !confirm(`There is already an offer called ${typed.name}. Replace all its terms with these?`)) return;
    if (consentWarning && inputs.chance.valueAsNumber < 1 && !confirm(`${consentWarning} Make it?`)) return;
    attempt(section, async () => {
      await post("api/new-offer", { ...typed, replace, arms: typed.arms ? [typed.arms] : [] });
      form.reset();
      await refresh();
    });
  };
  return refresh;
}
