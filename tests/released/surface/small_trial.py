"""One small trial, used from outside in every way that it offers.

Ada walks, Bob's microphone is stuck, and two slots close, so that every nested list has an item.
"""

import json
from types import SimpleNamespace

from tests.released.surface import over_mqtt, small_study
from tests.released.surface.facts import keys
from tests.released.surface.over_http import Visitor
from tests.released.surface.running import Notebook, run
from tests.support.inputs.sounds import tone, write_wav
from tests.support.servers.served import Device, Served, create_trial
from tests.support.waiting import wait_until

_START = 1_797_854_400


def gather(folder, empty_database_url):
    notes, trial = Notebook(), folder / "trial"
    create_trial(trial, clock={"start": _START + 1800}, map={"min_contributors": 1})
    here = ("--dir", trial)
    logins = notes.json("user add", "ada", "bob", "cy", "dan", *here)
    with Served(trial) as served:
        slot_start = _two_slots(notes, served, logins, folder)
        _reports(notes, here)
        _web(notes, served, logins, slot_start)
    notes.json("user set", "bob", "--device", "node", *here)
    notes.json("user revoke", "bob", *here)
    notes.json("user erase", "cy", "--yes", *here)
    backup = notes.json("backup", "--out", folder / "trial.backup", *here)
    notes.json("restore", backup["file"], "--dir", folder / "restored")
    notes.json("move", "--to", empty_database_url, *here)
    _without_a_trial(notes, folder)
    small_study.use(notes, folder)
    return dict(notes.facts)


def _two_slots(notes, served, logins, folder):
    here = ("--dir", served.folder)
    recording = folder / "recording.csv"
    recording.write_text(f"time,lat,lon,laeq_db\n{_START - 900},45.75,4.83,61\n")

    def play_a_slot():
        middle = served.trial.slots()[-1].start + 1800
        served.trial.skip_clock(middle)
        wait_until(lambda: ada.ask("readings", {"id": "ping", "readings": []})["now"] >= middle)
        for device in (ada, bob):
            device.send("demand", {"demand_s": 900})
            over_mqtt.walk(device, middle, stuck=device is bob)
        start = served.next_slot().start
        ada.hear("quota", slot_start=start)
        return start

    def bob_is_discounted():
        listed = notes.json("user list", *here)
        return any(user["user"] == "bob" and user["discounts"] for user in listed)

    with Device(SimpleNamespace(**logins[0])) as ada, Device(SimpleNamespace(**logins[1])) as bob:
        play_a_slot()
        # An import ends with a review, which saves waiting for the provider's own.
        notes.json("import", recording, "--user", "meter", *here)
        wait_until(bob_is_discounted)
        slot_start = play_a_slot()
        wait_until(lambda: ada.ask("service", {"id": "look"})["cells"])
        notes.facts["MQTT"] |= set(over_mqtt.fields_read(ada, slot_start))
        notes.facts["MQTT"] |= set(over_mqtt.fields_heard(ada, "ada"))
    with Device(SimpleNamespace(**logins[0])) as again:
        again.hear("quota")
        notes.facts["MQTT"] |= set(over_mqtt.fields_heard(again, "ada"))
    return slot_start


def _reports(notes, here):
    notes.json("user show", "ada", *here)
    notes.json("audit", *here)
    notes.json("doctor", *here)
    for user in ("ada", "bob"):
        notes.json("explain", user, "--no-picture", *here)
    for subject in ("readings", "ledger", "map"):
        for raw in ("", " --raw"):
            notes.table(f"export {subject}{raw} --format csv", *here)
            command = f"export {subject}{raw} --format geojson"
            notes.facts[f"hubbub {command}"] |= keys(json.loads(run(*command.split(), *here)))
    notes.json("user set --reissue", "cy", *here)


def _web(notes, served, logins, slot_start):
    http = served.trial.settings.http
    browser, prometheus = Visitor(http.port), Visitor(http.metrics_port)
    notes.facts["metrics"] |= set(prometheus.metrics())
    browser.pages()
    browser.operator(notes.json("operator", "--dir", served.folder)["password"], slot_start)
    for login in logins[:2]:
        browser.participant(login, "GET /me/readings.csv", "GET /me/data.json")
    browser.participant(logins[3], "POST /me/withdraw")
    notes.facts["HTTP"] |= browser.facts
    notes.facts["HTTP on the metrics port"] |= prometheus.facts


def _without_a_trial(notes, folder):
    notes.json("init", "--dir", folder / "new")
    table = folder / "users.csv"
    table.write_text("user,demand,contribution,cost\nada,900,2,1\nbob,600,1,1\n")
    notes.json("allocate", table, "--total", 1000)
    notes.table("allocate --format csv", table, "--total", 1000)
    run("allocate", table, "--total", 1000, "--format", "table")
    notes.json("compare", "--phones", 30, "--slots", 6, "--out", folder / "compare.html")
    sound = write_wav(folder / "tone.wav", tone(2))
    printed = run("node", "--print", "--audio", sound, "--at", "45.75,4.83", "--state", folder)
    notes.facts["hubbub node --print"] |= keys(json.loads(printed.splitlines()[0]))
