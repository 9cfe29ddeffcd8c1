// The consent screen. Someone who agreed to earlier terms sees those too, and can take their data or leave.

import { askServer, dataControls } from "../privacy/privacy-view.js";
import { byId, showSection, write } from "../screen.js";
import { showStudyConsent } from "./study-view.js";
import { withdraw, withdrawalControls } from "../privacy/withdrawal.js";
import { audience, runBy } from "../wording.js";
import { t } from "../words.js";

/** @typedef {import("./agreement.js").Config} Config */
/** @typedef {{user: string, password: string, agreedTo?: string}} Login */

const part = (/** @type {string} */ id) => /** @type {HTMLElement} */ (byId(id));

/**
 * Only the part that differs: of the organisers' text, who sees the data, and whether rewards vary.
 * @param {Config} config
 * @param {NonNullable<import("./study.js").OwnTerms["agreed_terms"]>} agreed
 */
function showChange(config, agreed) {
  const before = [agreed.text, audience({ ...agreed, tiles_url: agreed.has_tiles, study: agreed }), agreed.rewards_vary ? t("study.rewardsVary") : t("terms.noChance")];
  const now = [config.study.consent_text, audience(config), config.study.rewards_vary ? t("study.rewardsVary") : t("terms.noChance")];
  const differing = (/** @type {string[]} */ texts) => texts.filter((text, index) => text && before[index] !== now[index]).join("\n\n");
  write("terms-before", differing(before) || t("terms.noText"));
  write("terms-now", differing(now) || t("terms.noText"));
  part("terms-change").hidden = before.every((text, index) => text === now[index]);
}

/**
 * Until the tabs are open, the Privacy tab's card stands on this screen.
 * @param {Config} config
 * @param {Login} login
 */
function offerOwnData(config, login) {
  write("consent-lead", t("terms.lead"));
  const hasTabs = !document.querySelector("nav")?.hidden;
  write("consent-decline", hasTabs ? t("terms.declineInTab") : t("terms.decline"));
  if (hasTabs) return;
  dataControls({ config, login });
  withdrawalControls(() => withdraw(login));
  part("consent-decline").after(part("own-data"));
}

/**
 * Resolves once they agree.
 * @param {Config & {contact?: string}} config
 * @param {Login | null} login
 */
export async function askConsent(config, login) {
  write("consent-sent", t("consent.sent", { name: login?.user ?? t("consent.madeUpName") }));
  write("consent-audience", audience(config));
  write("consent-contact", runBy(/** @type {{contact: string}} */ (config)));
  write("consent-decline", t("consent.decline"));
  showStudyConsent(config.study);
  showSection("consent");
  let isAsking = true;
  if (login?.agreedTo) offerOwnData(config, login);

  // They may have agreed on another phone. With no signal, the new terms stand alone.
  async function compare(/** @type {Login} */ known) {
    const { agreed_terms: agreed } = await (await askServer(known, "GET", "/me/study")).json();
    if (!agreed || !isAsking) return;
    showChange(config, agreed);
    offerOwnData(config, known);
  }
  part("terms-change").hidden = true;
  if (login) compare(login).catch(() => {});

  await new Promise((resolve) => (part("agree").onclick = resolve));
  isAsking = false;
  part("zone").after(part("own-data"));
}

/**
 * For an open page, which is not reloaded, since it may hold readings that the browser would not store.
 * @param {{config: Config, login: Login, study: import("./study.js").Study}} parts
 * @param {(login: Login) => void} keep
 */
export async function askAgain({ config, login, study }, keep) {
  const version = config.study.consent_version;
  await askConsent(config, { ...login, agreedTo: study.agreedTo });
  study.agree(version);
  dataControls({ config, login });
  showSection("measure");
  keep({ ...login, agreedTo: version });
}
