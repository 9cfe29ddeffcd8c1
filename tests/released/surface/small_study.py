"""A study under the field rules, with arms and a poster, used from outside as `small_trial` is.

Ada and Bob are drawn into different arms, and both walk. Then both lie beside a meter.
"""

import json
import math
from types import SimpleNamespace

from tests.released.surface import over_mqtt
from tests.released.surface.over_http import Visitor
from tests.support.servers.served import Device, Served, create_trial
from tests.support.waiting import wait_until

_START = 1_797_854_400
_STUDY = {
    "seed": "recorded",
    "area": [4.8, 45.7, 4.9, 45.8],
    "starts": "2026-12-01",
    "ends": "2027-03-01",
    "follow_up_days": 14,
    "primary": "measured",
    "consent_file": "consent.txt",
    "entry_survey": "https://example.org/entry?id={user}",
    "exit_survey": "https://example.org/exit?id={user}",
}
# `init` writes no arm, so `declared` sees none of these.
_ARMS = """
[arms.control]
scheme = "open"
weight = 1

[arms.reward]
scheme = "itf-ccp"
capacity_s = 9000
qos_target_bits = 20
"""


def use(notes, folder):
    trial = folder / "study"
    create_trial(trial, clock={"start": _START + 1800}, map={"min_contributors": 1}, study=_STUDY)
    (trial / "consent.txt").write_text("You may leave at any time.\n")
    with (trial / "hubbub.toml").open("a") as settings:
        settings.write(_ARMS)
    here = ("--dir", trial)
    notes.json("preset", "field", *here)
    logins = notes.json("user add", "ada", "bob", *here)
    logins += notes.json("user add", "meter", "--device", "node", *here)
    notes.json("user set", "meter", "--reference", *here)
    invite = notes.json("invite", "--places", 5, "--ends", "2027-02-01", *here)
    notes.json("notice", "Welcome", *here)
    with Served(trial) as served:
        http = served.trial.settings.http
        browser, prometheus = Visitor(http.port), Visitor(http.metrics_port)
        slot_start = _one_slot(notes, served, logins)
        _calibrate(notes, browser, logins, here)
        _participant(browser, logins[0], invite)
        _operator(browser, notes.json("operator", *here)["password"], slot_start)
        notes.facts["metrics"] |= set(prometheus.metrics())
        notes.facts["HTTP"] |= browser.facts
    _commands(notes, folder, here)


def _one_slot(notes, served, logins):
    with Device(SimpleNamespace(**logins[0])) as ada, Device(SimpleNamespace(**logins[1])) as bob:
        for device in (ada, bob):
            device.send("demand", {"demand_s": 900})
            over_mqtt.walk(device, _START + 1800, stuck=False)
        slot_start = served.next_slot().start
        for name, device in (("ada", ada), ("bob", bob)):
            device.hear("quota", slot_start=slot_start)
            wait_until(lambda device=device: device.ask("service", {"id": "look"})["cells"])
            notes.facts["MQTT"] |= set(over_mqtt.fields_heard(device, name))
    return slot_start


def _calibrate(notes, browser, logins, here):
    levels = [[120 - second, 60 + 12 * math.sin(second**1.5 / 20)] for second in range(120)]
    for login in logins:
        browser.participant(login, "POST /me/calibration", body={"levels": levels})
    notes.json("calibrate", "--reference", "meter", *here)


def _participant(browser, login, invite):
    wanted = {"invite": invite["token"], "nonce": "n" * 16}
    browser.visit("POST", "/join/check", wanted)
    browser.visit("POST", "/join", wanted)
    version = json.loads(browser.visit("GET", "/config.json")[1])["study"]["consent_version"]
    browser.participant(login, f"POST /me/consent/{version}", named="/me/consent/{version}")
    start, end = _START + 1500, _START + 1800
    asked = ("study", "calibration", "walks", f"walk?start={start}&end={end}", "cells")
    browser.participant(login, *(f"GET /me/{name}" for name in asked))
    browser.participant(login, "POST /me/mark", body={"start": start, "end": end, "off_map": True})
    browser.participant(login, "GET /me/data.json")


def _operator(browser, password, slot_start):
    session = browser.log_in(password)
    for name, body in (
        ("new-notice", {"text": "Thank you", "arm": "reward"}),
        ("withdraw-notice", {"id": 2}),
        ("new-poster", {"places": 3}),
        ("withdraw-poster", {"id": 2}),
        ("people", {"search": "", "group": "all", "order": "name", "page": 1}),
        *(("person", {"user": user}) for user in ("ada", "bob")),
        *(("explanation", {"user": user, "slot": slot_start}) for user in ("ada", "bob")),
    ):
        browser.visit("POST", f"/operator/api/{name}", body, session)
    for name in ("overview", "slots", "days", "coverage", "area", "notices", "posters"):
        browser.visit("GET", f"/operator/api/{name}", headers=session)
    browser.visit("GET", "/operator/api/poster.html?id=1", headers=session)


def _commands(notes, folder, here):
    notes.json("invite list", *here)
    notes.json("invite show", 1, *here)
    notes.json("invite withdraw", 1, *here)
    notes.json("notice --list", *here)
    notes.json("notice --withdraw", 1, *here)
    notes.json("clock", *here)
    notes.json("audit", *here)
    for user in ("ada", "bob"):
        notes.json("explain", user, "--no-picture", *here)
    recording = folder / "older.csv"
    recording.write_text(f"time,lat,lon,laeq_db\n{_START - 900},45.75,4.83,61\n")
    notes.json("import --dry-run", recording, "--user", "logger", *here)
    number = notes.json("import", recording, "--user", "logger", *here)["id"]
    notes.json("import --list", *here)
    notes.json("import --undo", number, *here)
    for subject in ("days", "consents"):
        notes.table(f"export {subject} --format csv", *here)
    page = ("--out", folder / "report.html")
    notes.json("report", *page, *here)
    notes.json("rehearse", "--people", 12, "--follow-up-days", 2, *page, *here)
    notes.json("power", "--people", 50)
