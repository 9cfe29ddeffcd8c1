// Logging in, and keeping each part of the page fresh.

import { showCoverage, showEachDay, showOverview } from "./answers-view.js";
import { DaysView } from "./days-view.js";
import { attempt, byId } from "./elements.js";
import { offerEnrolment } from "./enrolment.js";
import { MapView } from "./map-view.js";
import { noticesView } from "./notices-view.js";
import { offersView } from "./offers-view.js";
import { PeopleView } from "./people-view.js";
import { PersonView } from "./person-view.js";
import { postersView } from "./posters-view.js";
import { Refusal, get, post } from "./provider.js";
import { showQuestions } from "./questions-view.js";
import { SlotsView } from "./slots-view.js";
import { stationsView } from "./stations-view.js";
import { adoptZone, count, moment } from "./wording.js";

const REFRESH_MS = 5000;
const HURRIED_REFRESH_MS = 1500;
// A large trial is asked less often, so that an open page takes little from ingest.
const [USUAL_MS, MOST_SLOWED] = [1000, 12];

const [PULSE_MS, PULSE_PATIENCE_MS, OVERVIEW_PATIENCE_MS] = [3000, 10_000, 30_000];
const PULSE_CHECKS = ["store", "broker", "disk"];
const START_IT = "Read the end of its log, run `hubbub doctor`, and start `hubbub serve` again. Or check your own network.";

const [login, desk, trouble] = ["login", "desk", "trouble"].map(byId);
const changed = () => report(Promise.all([refreshOverview(), people.refresh()]));
const map = new MapView(report);
const days = new DaysView(report, showEachDay);
const slots = new SlotsView(report);
const person = new PersonView(changed);
const people = new PeopleView(report, (user) => report(person.open(user, slots.chosen)));
const refreshPosters = postersView(byId("posters-card"));
const refreshOffers = offersView(byId("offers-card"));
const refreshNotices = noticesView(byId("notices-card"));
const refreshStations = stationsView(byId("stations-card"), report);
let timer, refreshMs = REFRESH_MS, mapUnderWay = false, wildLevels = [], questions = [], unchecked = [];
// The last overview, why no newer one came, and what the provider can say without its store.
let latest, stale = [], pulse = [];

const faultOf = ({ message, status }) => ({ level: "fault", what: message, cure: status === 0 || message.includes("not answer") ? START_IT : "If it lasts, run `hubbub doctor`." });

/** Old findings never stand in for an answer that did not come. */
function showProblems() {
  if (!latest) return;
  const unanswered = pulse.some(({ check }) => !check);
  const told = pulse.some(({ level }) => level === "fault") ? pulse : [...stale, ...pulse];
  const fresh = [...pulse, ...latest.problems.filter(({ check }) => !PULSE_CHECKS.includes(check)), ...wildLevels, ...unchecked];
  const problems = unanswered || stale.length ? told : fresh.toSorted((a, b) => a.level.localeCompare(b.level));
  showOverview({ ...latest, problems, questions: showQuestions(questions, changed) });
}

async function report(work) {
  try {
    await work;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (error.status === 401) askForPassword(error.message);
    else trouble.textContent = `${error.message}${desk.hidden ? "" : " What you see may be out of date."}`;
  }
}

function askForPassword(why) {
  // A reload leaves nobody's data in the page.
  if (!desk.hidden) return location.reload();
  trouble.textContent = why?.startsWith("The session") ? why : "";
  login.hidden = false;
  login.password.focus();
}

async function refreshOverview() {
  const overview = await get("api/overview", {}, OVERVIEW_PATIENCE_MS).catch((error) => {
    if (error instanceof Refusal) stale = [faultOf(error)];
    showProblems();
    throw error;
  });
  [latest, stale] = [overview, []];
  pulse = overview.problems.filter(({ check }) => PULSE_CHECKS.includes(check));
  const { title, now, speed, time_zone: zone } = overview;
  adoptZone(zone);
  for (const label of document.querySelectorAll(".zone")) label.textContent = zone;
  [login.hidden, desk.hidden] = [true, false];
  refreshMs = speed > 1 ? HURRIED_REFRESH_MS : REFRESH_MS;
  byId("title").textContent = title;
  document.title = `${title}: operator`;
  byId("clock").textContent = `${moment(now)} ${zone}${speed === 1 ? "" : `, at ${count(speed)}× real time`}`;
  showProblems();
  for (const view of [days, slots, people, map]) view.adopt(overview);
}

async function refresh() {
  // Alone and first, so that a stale session costs one of the address's tries, not all.
  await refreshOverview();
  // Not waited for, since a long period's map takes seconds.
  if (!mapUnderWay) {
    mapUnderWay = true;
    const plotted = refreshStations();
    const wild = get("api/wild-levels").then((found) => {
      const isNews = JSON.stringify(found) !== JSON.stringify(wildLevels);
      wildLevels = found;
      return isNews && refreshOverview();
    });
    const asked = get("api/questions").then((found) => {
      const isNews = JSON.stringify(found) !== JSON.stringify(questions);
      questions = found;
      return isNews && refreshOverview();
    });
    const checked = Promise.all([get("api/coverage").then(showCoverage), wild, asked])
      .then(() => (unchecked = []))
      .catch((error) => {
        if (!(error instanceof Refusal) || error.status === 401) throw error;
        unchecked = [{ ...faultOf(error), level: "warning", what: `Coverage, levels and accounts were not all checked. ${error.message}` }];
      })
      .then(showProblems);
    report(Promise.all([map.refresh(), checked, plotted])).finally(() => (mapUnderWay = false));
  }
  await Promise.all([slots.refresh(), days.refresh(), people.refresh(), refreshPosters(), refreshOffers(), refreshNotices()]);
  trouble.textContent = "";
}

async function keepFresh() {
  const began = performance.now();
  if (!document.hidden || desk.hidden) await report(refresh());
  clearTimeout(timer);
  const tookMs = performance.now() - began;
  const waitMs = refreshMs * Math.min(Math.max(1, tookMs / USUAL_MS), stale.length ? 1 : MOST_SLOWED);
  if (login.hidden) timer = setTimeout(keepFresh, waitMs);
}

/** Apart from the rest, which may be waiting for a lost store or a frozen provider. */
async function takePulse() {
  if (!document.hidden && login.hidden) {
    const before = pulse.length;
    try {
      pulse = await get("api/pulse", {}, PULSE_PATIENCE_MS);
      if (desk.hidden && stale.length && pulse.length) trouble.textContent = `${pulse[0].what} ${pulse[0].cure}`.replaceAll("`", "");
    } catch (error) {
      if (error.status !== 401) pulse = [faultOf(error)];
      await report(Promise.reject(error));
    }
    showProblems();
    if (pulse.length < before) keepFresh();
  }
  setTimeout(takePulse, PULSE_MS);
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
byId("log-out").onclick = () => report(post("logout").then(() => askForPassword()));
for (const button of document.querySelectorAll("[data-closes]")) {
  button.onclick = () => button.closest("dialog").close();
}
offerEnrolment(changed);
addEventListener("hashchange", start);
start();
setTimeout(takePulse, PULSE_MS);
