// Enrolling someone, and showing a login with its QR code.

import { attempt, byId, fact, make, svgAddress, withCode } from "./elements.js";
import { post } from "./provider.js";

const ACCOUNTS = { volunteer: "Volunteer", test: "Test account", node: "Fixed node", imported: "Imported device" };

export function accountFacts({ account, arm, has_arms: hasArms }) {
  const isVolunteer = account === "volunteer";
  return [
    fact("Account", ACCOUNTS[account], !isVolunteer && "counted apart from the volunteers"),
    fact("Arm", arm || "None", !arm && (!hasArms ? "the trial has no arms" : !isVolunteer && "only volunteers are given one")),
  ];
}

export function offerEnrolment(changed) {
  const dialog = byId("enrolment");
  const form = dialog.querySelector("form");
  byId("add").onclick = () => {
    form.reset();
    dialog.querySelector(".error").textContent = "";
    dialog.showModal();
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    const profile = {
      device: form.device.value,
      network: form.network.value,
      price_per_mb: form.price_per_mb.valueAsNumber,
    };
    attempt(dialog, async () => {
      const login = await post("api/enrol", { user: form.user.value.trim(), profile });
      dialog.close();
      showInvitation(login);
      changed();
    });
  };
  byId("invitation").onclose = () => {
    if (byId("invitation").open) return;
    byId("code").removeAttribute("src");
    byId("login-facts").replaceChildren();
  };
}

export function showInvitation(login) {
  byId("invited").textContent = `Invitation for ${login.user}`;
  byId("code").src = svgAddress(login.qr_svg);
  byId("account-facts").replaceChildren(...accountFacts({ ...login, arm: login.arm && "Assigned" }));
  byId("invitation-warning").replaceChildren(...(login.warning ? withCode(login.warning) : []));
  byId("login-facts").replaceChildren(
    fact("Join link", make("code", {}, login.join_url)),
    fact("Password", make("code", {}, login.password)),
    fact("Broker", make("code", {}, login.broker_url)),
  );
  byId("invitation").showModal();
}
