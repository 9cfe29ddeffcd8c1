// Enrolling someone, and showing a login with its QR code.

import { attempt, byId, fact, make, svgAddress } from "./elements.js";
import { post } from "./provider.js";

export function offerEnrolment(changed) {
  const dialog = byId("enrolment");
  const form = dialog.querySelector("form");
  byId("add").onclick = () => {
    form.user.value = dialog.querySelector(".error").textContent = "";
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
  byId("invitation-warning").textContent = login.warning;
  byId("login-facts").replaceChildren(
    fact("Join link", make("code", {}, login.join_url)),
    fact("Password", make("code", {}, login.password)),
    fact("Broker", make("code", {}, login.broker_url)),
  );
  byId("invitation").showModal();
}
