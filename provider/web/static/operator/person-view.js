// One participant: their standing, the operator's say over it, and why their quota is what it is.

import { personsDays } from "./day-chart.js";
import { attempt, byId, fact, make, svgAddress, withCode } from "./elements.js";
import { accountFacts, showInvitation } from "./enrolment.js";
import { GROUPS } from "./people-view.js";
import { post } from "./provider.js";
import { count, date, duration, moment, offset, percent, quota, several } from "./wording.js";

const BASES = { known: "as you set it", side_by_side: "side by side", reference: "against a reference", crowd: "against the crowd" };
const APART = ["test", "node", "imported"];
const REFUSED_FOR = {
  malformed: "not in the protocol’s form",
  no_fix: "with no position",
  bad_position: "with an impossible position",
  bad_time: "with a time that is not in Unix seconds",
  future: "dated ahead of the trial’s clock",
  too_old: "dated too far behind the trial’s clock",
  bad_level: "with an impossible level",
  poor_fix: "with a vague or stale position",
  jump: "too far from the rest of the track",
  before_start: "made before the study began",
  after_end: "made after the study ended",
  after_follow_up: "made after their last day",
  outside_area: "outside the study’s area",
};

export class PersonView {
  #dialog = byId("person");
  #user;

  constructor(changed) {
    const change = (work) => attempt(this.#dialog, () => work(this.#user).then(changed));
    byId("invite").onclick = () => change(async (user) => showInvitation(await post("api/invitation", { user })));
    byId("reissue").onclick = () =>
      change(async (user) => {
        // Asked afresh, since they may have been revoked while this card was open.
        const { revoked } = await post("api/person", { user });
        const question = revoked
          ? `${user} is revoked. A new password lets them back in. Let them back in?`
          : `Give ${user} a new password? Any link that they have stops working.`;
        if (!confirm(question)) return;
        showInvitation(await post("api/reissue", { user }));
        this.#show(await post("api/person", { user }));
      });
    byId("revoke").onclick = () =>
      confirm(`Revoke ${this.#user}? Their device is shut out, and their readings stay.`) &&
      change(async (user) => this.#show(await post("api/revoke", { user })));
    byId("ruling").onsubmit = (event) => {
      event.preventDefault();
      const inputs = [...event.target.querySelectorAll("input")];
      const ruling = Object.fromEntries(inputs.map((input) => [input.name, input.value ? input.valueAsNumber : null]));
      change(async (user) => this.#show(await post("api/overrule", { user, ...ruling })));
    };
  }

  /** `slot` is the start of the slot to explain, or null for the latest. */
  async open(user, slot) {
    this.#user = user;
    const person = await post("api/person", { user });
    if (user !== this.#user) return;
    this.#show(person);
    this.#dialog.querySelector(".error").textContent = "";
    byId("explanation").replaceChildren(make("p", { className: "faint" }, "Working out the explanation…"));
    this.#dialog.showModal();
    const parts = await post("api/explanation", { user, slot }).then(explanation, ({ message }) => [
      make("p", { className: "low" }, message),
    ]);
    if (user === this.#user) byId("explanation").replaceChildren(...parts);
  }

  #show(person) {
    if (person.name !== this.#user) return;
    const { profile, discounts, trust_overruled: overruled } = person;
    byId("person-name").replaceChildren(
      person.name,
      person.revoked ? make("span", { className: "tag bad" }, "revoked") : "",
    );
    byId("person-facts").replaceChildren(
      ...accountFacts(person),
      ...(APART.includes(person.status) ? [] : [fact("Status", GROUPS[person.status])]),
      fact("Day 0", person.day_0 ? date(person.day_0) : "not yet", person.excluded_why && `Excluded: ${person.excluded_why}`),
      fact("Last seen", person.last_seen === null ? "never" : moment(person.last_seen)),
      fact("Trust", percent(person.trust), overruled ? "as you set it" : "as learned"),
      fact("Offset", offset(person), BASES[person.offset_basis] ?? "not yet known"),
      ...person.earlier_phones.map((phone) => fact("Earlier phone", offset(phone), `until ${moment(phone.until)}`)),
      fact("Quota now", quota(person), !person.is_free && person.used_s !== null && `${duration(person.used_s)} used`),
      fact("Device", profile.device, `on ${profile.network}`),
    );
    byId("person-days").replaceChildren(...personsDays(person), ...refusals(person));
    byId("invite").hidden = !person.has_login;
    byId("revoke").hidden = person.revoked;
    const reasons = discounts.map(({ factor, reason }) =>
      make("li", {}, make("b", {}, `Weight × ${+factor.toFixed(2)}${overruled ? " (overruled)" : ""}. `), reason),
    );
    if (overruled) reasons.unshift(make("li", {}, rulingOf(person.trust)));
    byId("discounts").replaceChildren(...(reasons.length ? reasons : [make("li", {}, "No discount applies.")]));
    byId("ruling").set_trust.value = overruled ? person.trust : "";
    byId("ruling").known_offset_db.value = person.offset_basis === "known" ? person.offset_db : "";
  }
}

/** @param {number} trust */
function rulingOf(trust) {
  const effect = trust ? `carry ${percent(trust)} of the usual weight` : "earn nothing and are left off the map";
  return `You set the trust, so their readings ${effect}, whatever a review finds.`;
}

/** @param {{ refusals: { reason: string, readings: number, in_a_row: number, last_at: number, looks_swapped: boolean }[] }} person */
function refusals({ refusals: refused }) {
  const rows = refused.map(({ reason, readings, in_a_row: inARow, last_at: lastAt, looks_swapped: looksSwapped }) =>
    make(
      "li",
      {},
      make("b", {}, `${count(readings)} ${REFUSED_FOR[reason]}. `),
      `The last came on ${moment(lastAt)}`,
      inARow ? ", and nothing has been accepted since." : ", but other readings have been accepted.",
      looksSwapped ? " They would lie inside it with latitude and longitude swapped, so check study.area." : "",
    ),
  );
  const all = refused.reduce((sum, { readings }) => sum + readings, 0);
  return all ? [make("h3", {}, `${several(all, "reading")} refused`), make("ul", {}, ...rows)] : [];
}

function explanation({ sections, tanks_svg: svg }) {
  const parts = [];
  for (const { heading, paragraphs } of sections) {
    parts.push(make("h3", {}, heading));
    for (const text of paragraphs) {
      // Indented lines are the rows of a table.
      if (text.startsWith(" ")) last(parts, "PRE").append(`${text.slice(2)}\n`);
      else if (text.startsWith("- ")) last(parts, "UL").append(make("li", {}, ...withCode(text.slice(2))));
      else parts.push(make("p", {}, ...withCode(text)));
    }
  }
  const picture = svg && make("img", { className: "tanks", alt: "Their tank among the others", src: svgAddress(svg) });
  return picture ? [...parts, make("div", { className: "scroll" }, picture)] : parts;
}

function last(parts, tag) {
  if (parts.at(-1).tagName !== tag) parts.push(make(tag));
  return parts.at(-1);
}
