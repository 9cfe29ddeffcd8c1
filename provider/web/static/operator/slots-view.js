// The slots' figures, and the tanks of the chosen one.

import { byId, cell, fill, make, showPages, wideCell } from "./elements.js";
import { get, newest } from "./provider.js";
import { count, counted, duration, effort, moment, qos } from "./wording.js";

export class SlotsView {
  #page = 1;
  #report;
  #answer;
  /** The start of the slot that the operator picked. Without one, the view follows the newest. */
  chosen = null;

  constructor(report) {
    this.#report = report;
    // Without an address, the next refresh asks for the picture again.
    byId("tanks").onerror = ({ target }) => {
      target.removeAttribute("src");
      target.hidden = true;
    };
  }

  refresh = newest(
    () => get("api/slots", { page: this.#page }),
    (answer) => {
      this.#answer = answer;
      this.#show();
      return loaded(byId("tanks"));
    },
  );

  #show() {
    const { slots } = this.#answer;
    const slot = slots.find(({ start }) => start === this.chosen) ?? slots[0];
    this.chosen = slot?.closed ? slot.start : null;
    fill(byId("slots"), slots.map((each) => this.#row(each, each === slot)));
    showPages(byId("slot-pages"), this.#answer, (page) => {
      this.#page = page;
      this.#report(this.refresh());
    });
    const tanks = byId("tanks");
    tanks.hidden = !slot || slot.earned_in === null;
    const address = `/operator/api/tanks.svg?start=${slot?.start}`;
    if (!tanks.hidden && tanks.getAttribute("src") !== address) tanks.src = tanks.parentNode.href = address;
    byId("slot-note").textContent = note(slot);
  }

  #row(slot, isChosen) {
    const onclick = () => {
      this.chosen = slot.start;
      this.#show();
    };
    const pick = make("button", { className: "link", name: slot.start, ariaPressed: isChosen }, moment(slot.start));
    return make(
      "tr",
      { className: isChosen ? "chosen" : "", onclick },
      cell(pick, !slot.closed && make("span", { className: "tag good" }, "open")),
      cell(count(slot.participants)),
      wideCell(effort(slot)),
      wideCell(duration(slot.declared_s)),
      cell(duration(slot.granted_s)),
      cell(duration(slot.used_s)),
      wideCell(duration(slot.burst_s)),
      wideCell(slot.granted_s ? slot.jain.toFixed(2) : "–"),
    );
  }
}

function loaded(image) {
  if (image.complete) return undefined;
  return new Promise((resolve) => {
    for (const end of ["load", "error"]) image.addEventListener(end, resolve, { once: true });
  });
}

function note(slot) {
  if (!slot) return "No slot has opened yet.";
  if (slot.earned_in === null) return "The first slot only collects readings. Quotas come when it closes.";
  return (
    `Asked ${duration(slot.declared_s)}${counted(slot)}; QoS ${qos(slot)}${slot.qos_scales_costs ? " (a scale for costs)" : ""}; ` +
    `welfare ${slot.welfare.toFixed(1)}; fairness ${slot.jain.toFixed(2)}; bursts ${duration(slot.burst_s)}; ` +
    `welcome grants ${duration(slot.welcome_s)}; requests denied ${count(slot.denials)}.` +
    (slot.fallback ? ` ITF-CCP stood in: ${slot.fallback}` : "")
  );
}
