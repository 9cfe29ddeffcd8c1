// The slots' figures, and the tanks of the chosen one.

import { byId, cell, chosenArm, fact, fill, make, offerArms, showPages, wideCell } from "./elements.js";
import { get, newest } from "./provider.js";
import { count, counted, duration, effort, moment, qos, timeOfDay } from "./wording.js";

const BY_ARM = "by arm";

export class SlotsView {
  #page = 1;
  #report;
  #answer;
  #now;
  #open;
  /** The start of the slot that the operator picked. Without one, the view follows the newest. */
  chosen = null;

  constructor(report) {
    this.#report = report;
    byId("market").onchange = () => {
      this.#page = 1;
      report(this.refresh());
    };
    // Without an address, the next refresh asks for the picture again.
    byId("tanks").onerror = ({ target }) => {
      target.removeAttribute("src");
      target.hidden = true;
    };
  }

  adopt({ arms, now }) {
    this.#now = now;
    offerArms(byId("market"), arms, "All arms together");
  }

  refresh = newest(
    () => get("api/slots", { page: this.#page, ...chosenArm(byId("market")) }),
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
    if (this.#answer.page === 1) this.#open = slots[0];
    fill(byId("glance"), this.#open ? glance(this.#open, this.#now) : []);
    fill(byId("slots"), slots.map((each) => this.#row(each, each === slot)));
    showPages(byId("slot-pages"), this.#answer, (page) => {
      this.#page = page;
      this.#report(this.refresh());
    });
    const tanks = byId("tanks");
    tanks.hidden = !slot || slot.earned_in === null || slot.is_free || slot.scheme === BY_ARM;
    const address = `/operator/api/tanks.svg?${new URLSearchParams({ arm: slot?.arm ?? "", start: slot?.start })}`;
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
      cell(count(slot.measuring)),
      wideCell(count(slot.looking)),
      wideCell(effort(slot)),
      cell(slot.is_free ? "–" : duration(slot.granted_s)),
      cell(duration(slot.used_s + slot.burst_s + slot.welcome_s + slot.free_s)),
      wideCell((slot.scheme !== BY_ARM && slot.fairness?.toFixed(2)) || "–"),
    );
  }
}

function glance(slot, now) {
  const left = slot.end - now;
  const closes = fact("Slot closes", timeOfDay(slot.end), left >= 0 ? `in ${duration(left)}` : `${duration(-left)} overdue`);
  if (slot.is_free) return [closes, fact("Map time", "Free", "whatever one contributes")];
  const scheme = slot.scheme === BY_ARM ? "split between the arms" : `by ${slot.scheme}`;
  return [
    closes,
    slot.qos_scales_costs || slot.scheme === BY_ARM
      ? fact("Map time to share", duration(slot.total_s), scheme)
      : fact("Quality of service", qos(slot), `${duration(slot.total_s)} to share, ${scheme}`),
    fact("Granted", duration(slot.granted_s), `of ${duration(slot.declared_s)} asked${counted(slot)}`),
    fact("Does effort pay?", ...effortWords(slot)),
  ];
}

function effortWords(slot) {
  if (slot.effort_share > 0) return ["Yes", `Measuring twice as much would raise ${effort(slot)} of quotas`];
  if (slot.effort_share === 0) return ["No", "Measuring twice as much would raise no quota"];
  return ["Not known", slot.scheme.includes(":") ? "Your own scheme is not tried" : "Nobody both contributed and asked"];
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
  if (slot.is_free) return "The map is free here, so there are no quotas and no tanks.";
  const spent = `Bursts ${duration(slot.burst_s)}; welcome grants ${duration(slot.welcome_s)}; requests denied ${count(slot.denials)}.`;
  if (slot.scheme === BY_ARM) return `${spent} Each arm is a market of its own: choose one to see its tanks.`;
  return (
    `Asked ${duration(slot.declared_s)}${counted(slot)}, with the standing demands of people who are away; ` +
    `QoS ${qos(slot)}${slot.qos_scales_costs ? " (a scale for costs)" : ""}; welfare ${slot.welfare.toFixed(1)}` +
    `${slot.fairness === null ? "" : `; fairness ${slot.fairness.toFixed(2)}`}. ${spent}` +
    (slot.fallback ? ` ITF-CCP stood in: ${slot.fallback}` : "")
  );
}
