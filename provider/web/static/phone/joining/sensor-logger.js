// What to type into the Sensor Logger app, to reach the broker through this page's port.

import { byId } from "../screen.js";
import { t } from "../words.js";

const make = (tag, textContent = "") => Object.assign(document.createElement(tag), { textContent });

export function showLoggerSettings({ login }) {
  const secure = location.protocol === "https:";
  // These are the app's own labels, which are in English.
  const rows = [
    ["Broker URL", location.hostname],
    ["Port (WebSocket)", location.port || (secure ? "443" : "80")],
    ["Use TLS", secure ? "On" : "Off", false],
    ["Username", login.user],
    ["Password", login.password],
    ["Topic", `hubbub/v1/users/${login.user}/up/sensor-logger`],
  ];
  for (const [name, value, typed = true] of rows) {
    const entry = make("dd");
    entry.append(make("code", value));
    if (typed && navigator.clipboard) {
      const button = entry.appendChild(make("button", t("page.copy")));
      button.setAttribute("aria-label", t("page.copyNamed", { name }));
      button.onclick = async () => {
        await navigator.clipboard.writeText(value);
        button.textContent = t("page.copied");
        setTimeout(() => (button.textContent = t("page.copy")), 2000);
      };
    }
    byId("logger").append(make("dt", name), entry);
  }
}
