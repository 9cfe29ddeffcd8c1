// The participants, a page at a time.

import { strip } from "./day-chart.js";
import { byId, cell, chosenArm, fill, make, offerArms, showPages, wideCell } from "./elements.js";
import { newest, post } from "./provider.js";
import { ago, count, counted, duration, offset, percent, quota } from "./wording.js";

export const GROUPS = {
  all: "Everyone",
  measuring: "Still measuring",
  looking: "Came, not measuring",
  silent: "Gone quiet",
  finished: "Finished",
  never: "Never seen",
  refused: "All readings refused",
  doubted: "Trust in question",
  discounted: "Trust below 100%",
  revoked: "Revoked",
  test: "Test accounts",
  node: "Nodes",
  imported: "Imported devices",
};
const TAGGED = ["finished", "test", "node", "imported"];

export class PeopleView {
  #page = 1;
  #open;
  #turnTo;

  constructor(report, open) {
    this.#open = open;
    this.#turnTo = (page) => {
      this.#page = page;
      report(this.refresh());
    };
    byId("group").append(...Object.entries(GROUPS).map(([value, label]) => make("option", { value }, label)));
    for (const id of ["search", "group", "arm", "order"]) byId(id).oninput = () => this.#turnTo(1);
  }

  adopt({ arms }) {
    offerArms(byId("arm"), arms, "All arms");
  }

  refresh = newest(
    () => {
      const [search, group, order] = ["search", "group", "order"].map((id) => byId(id).value);
      return post("api/people", { search, group, order, page: this.#page, ...chosenArm(byId("arm")) });
    },
    (answer) => {
      for (const option of byId("group").options) {
        const text = `${GROUPS[option.value]} (${count(answer.counts[option.value])})`;
        if (option.text !== text) option.text = text;
      }
      fill(byId("people"), answer.people.map((person) => this.#row(person, answer)));
      showPages(byId("people-pages"), answer, this.#turnTo);
      const search = byId("search").value.trim();
      let why = search ? `Nobody here has “${search}” in their name.` : "Nobody is in this group.";
      if (!search && !answer.counts.all && !("arm" in chosenArm(byId("arm")))) why = "Nobody is enrolled yet. Press Enrol for the first QR code.";
      Object.assign(byId("nobody"), { textContent: why, hidden: answer.people.length > 0 });
    },
  );

  #row(person, { now, dates }) {
    const tag = (kind, text) => make("span", { className: `tag ${kind}` }, text);
    const doubts = (person.trust_overruled ? [] : person.discounts).map(({ kind, reason }) =>
      Object.assign(tag("bad wide", kind.replaceAll("_", " ")), { title: reason }),
    );
    return make(
      "tr",
      { onclick: () => this.#open(person.name) },
      cell(
        make("button", { className: "link", name: person.name }, person.name),
        person.arm && tag("", person.arm),
        TAGGED.includes(person.status) && tag("", person.status),
        person.is_refused && tag("bad", "refused"),
        person.revoked && tag("bad", "revoked"),
        person.excluded_why && Object.assign(tag("", "excluded"), { title: person.excluded_why }),
      ),
      wideCell(strip(dates, person.daily_s)),
      cell(person.status === "imported" ? "–" : ago(person.last_seen, now)),
      cell(
        ...doubts,
        person.trust_overruled && tag("wide", "overruled"),
        make("span", { className: person.trust < 1 ? "low" : "" }, percent(person.trust)),
      ),
      wideCell(offset(person)),
      wideCell(duration(person.declared_s), counted(person)),
      cell(quota(person)),
      wideCell(duration(person.is_free ? null : person.used_s), person.burst_s > 0 && ` + ${duration(person.burst_s)} burst`),
    );
  }
}
