// Logging in, and keeping each part of the page fresh.

import { attempt, byId, fact, fill } from "./elements.js";
import { offerEnrolment } from "./enrolment.js";
import { MapView } from "./map-view.js";
import { noticesView } from "./notices-view.js";
import { PeopleView } from "./people-view.js";
import { PersonView } from "./person-view.js";
import { postersView } from "./posters-view.js";
import { Refusal, get, post } from "./provider.js";
import { SlotsView } from "./slots-view.js";
import { count, counted, duration, effort, moment, qos, timeOfDay } from "./wording.js";

const REFRESH_MS = 5000;
const HURRIED_REFRESH_MS = 1500;

const [login, desk, trouble] = ["login", "desk", "trouble"].map(byId);
const changed = () => report(Promise.all([refreshOverview(), people.refresh()]));
const map = new MapView(report);
const slots = new SlotsView(report);
const person = new PersonView(changed);
const people = new PeopleView(report, (user) => report(person.open(user, slots.chosen)));
const refreshPosters = postersView(byId("posters-card"));
const refreshNotices = noticesView(byId("notices-card"));
let timer, refreshMs = REFRESH_MS, mapUnderWay = false;

async function report(work) {
  try {
    await work;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (error.status === 401) askForPassword();
    else trouble.textContent = `${error.message}${desk.hidden ? "" : " What you see may be out of date."}`;
  }
}

function askForPassword() {
  // A reload leaves nobody's data in the page.
  if (!desk.hidden) return location.reload();
  trouble.textContent = "";
  login.hidden = false;
  login.password.focus();
}

async function refreshOverview() {
  const { title, now, speed, people: groups, slot } = await get("api/overview");
  [login.hidden, desk.hidden] = [true, false];
  refreshMs = speed > 1 ? HURRIED_REFRESH_MS : REFRESH_MS;
  byId("title").textContent = title;
  document.title = `${title}: operator`;
  byId("clock").textContent = `${moment(now)} UTC${speed === 1 ? "" : `, at ${count(speed)}× real time`}`;
  const active = fact("Active", `${count(groups.active)} of ${count(groups.all - groups.revoked)}`, `${count(groups.silent)} gone silent`);
  if (!slot) return fill(byId("glance"), [active]);
  const left = slot.end - now;
  fill(byId("glance"), [
    active,
    fact("Slot closes", timeOfDay(slot.end), left >= 0 ? `in ${duration(left)}` : `${duration(-left)} overdue`),
    slot.qos_scales_costs
      ? fact("Map time to share", duration(slot.total_s), `among ${count(slot.participants)}, by ${slot.scheme}`)
      : fact("Quality of service", qos(slot), `${duration(slot.total_s)} to share, by ${slot.scheme}`),
    fact("Granted", duration(slot.granted_s), `of ${duration(slot.declared_s)} asked${counted(slot)}`),
    fact("Does effort pay?", ...effortWords(slot)),
  ]);
}

function effortWords(slot) {
  if (slot.effort_share > 0) return ["Yes", `Measuring twice as much would raise ${effort(slot)} of quotas`];
  if (slot.effort_share === 0) return ["No", "Measuring twice as much would raise no quota"];
  return ["Not known", slot.scheme.includes(":") ? "Your own scheme is not tried" : "Nobody both contributed and asked"];
}

async function refresh() {
  // Alone and first, so that a stale session costs one of the address's tries, not four.
  await refreshOverview();
  await Promise.all([slots.refresh(), people.refresh(), refreshPosters(), refreshNotices()]);
  trouble.textContent = "";
  // Last, since the provider answers all else slowly meanwhile. A long trial's map takes seconds.
  if (!mapUnderWay) {
    mapUnderWay = true;
    report(map.refresh()).finally(() => (mapUnderWay = false));
  }
}

async function keepFresh() {
  if (!document.hidden || desk.hidden) await report(refresh());
  clearTimeout(timer);
  if (login.hidden) timer = setTimeout(keepFresh, refreshMs);
}

async function logIn(password) {
  await post("login", { password });
  login.reset();
  login.hidden = true;
}

/** A link may carry the password, which must not stay in the address bar. */
async function start() {
  const password = new URLSearchParams(location.hash.slice(1)).get("password");
  if (password !== null) {
    history.replaceState(null, "", location.pathname);
    await attempt(login, () => logIn(password));
  }
  await keepFresh();
}

login.onsubmit = async (event) => {
  event.preventDefault();
  await attempt(login, () => logIn(login.password.value));
  if (login.hidden) await keepFresh();
};
byId("log-out").onclick = () => report(post("logout").then(askForPassword));
for (const button of document.querySelectorAll("[data-closes]")) {
  button.onclick = () => button.closest("dialog").close();
}
offerEnrolment(changed);
addEventListener("hashchange", start);
start();
