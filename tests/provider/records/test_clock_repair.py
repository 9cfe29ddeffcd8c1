"""A wrong clock does no lasting harm."""

import csv
import json
import logging
import time

import pytest
from typer.testing import CliRunner

from hubbub.errors import HubbubError
from provider.doctor.machine import check_clock
from provider.people.enrolment import Roster
from provider.records import clock_repair, export_readings
from provider.records.backup import restore
from provider.review.steps import review
from provider.store.devices import stations
from provider.store.ledger import rewinding, times
from provider.store.ledger.times import Gap, doubtful_s
from provider.store.people import users
from provider.store.readings import blocks
from provider.store.study import days
from provider.trial.folder import Trial
from testbed.cli import build_app
from tests.support.in_memory import InMemoryProvider, reading, walk
from tests.support.inputs.journeys import northward, readings_along
from tests.support.servers.served import Device, Served, create_trial, get
from tests.support.trials.field_trials import field_rules, go_for_a_walk
from tests.support.trials.lived_trials import audited, noisy, rows_of
from tests.support.trials.studies import ARMS, rewrite
from tests.support.waiting import wait_until

DAY_S, YEAR_S = 86_400, 365 * 86_400


def start_at(in_memory, wall):
    """As a provider does: it closes what is due, and reviews."""
    in_memory.now = wall
    in_memory.restart()
    in_memory.transactions.close_if_due(wall)
    review(in_memory.trial, in_memory.transactions.clock.at(wall))


def some_history(in_memory):
    for hour in range(2):
        for number, name in enumerate(("ann", "bob", "cy")):
            in_memory.now += 200
            go_for_a_walk(in_memory, name, 150, 1000 * number + 300 * hour)
        in_memory.close()
        review(in_memory.trial, in_memory.now)
    in_memory.now += 600
    go_for_a_walk(in_memory, "ann", 150, 5000)
    in_memory.demand("bob", 45, standing=in_memory.trial.settings.quota.half_life_s > 0)
    in_memory.request("ann")
    in_memory.request("bob")
    return in_memory


def times_of(trial):
    with trial.database.read() as connection:
        return {
            user.name: [
                ms / 1000
                for track in blocks.tracks_of(connection, user.id)
                for ms in track.time_ms.tolist()
            ]
            for user in users.everyone(connection)
        }


def measured_s(trial):
    with trial.database.read() as connection:
        return days.read(connection, "UTC").measured_s.sum()


def test_a_gap_is_believed_once_the_trial_has_run_for_as_long_again():
    gaps = [Gap(0, 100), Gap(130, 140)]
    assert [doubtful_s(gaps, now) for now in (140, 149, 150, 209, 210)] == [110, 110, 100, 100, 0]


@pytest.mark.both_stores
@pytest.mark.parametrize("rules", [{}, field_rules(arms=ARMS, study={"seed": 1})])
def test_after_a_start_a_year_ahead_and_a_repair_it_is_as_if_nothing_had_happened(
    open_in_memory, rules
):
    rules = rules | {"store": {"retention_days": 90}}
    sound, wrong = (some_history(open_in_memory(**rules)) for _ in range(2))
    true, before = wrong.now + 30, times_of(wrong.trial)
    backlog = noisy(walk(true - 400, 100, 7000), 1)
    start_at(wrong, true + YEAR_S)
    assert times_of(wrong.trial) == before
    sound.now = true
    for each in (sound, wrong):
        assert each.upload("cy", backlog)["accepted"] == 100
    assert wrong.request("cy")["source"] != "denied"
    for _ in range(2):
        wrong.close()
        review(wrong.trial, wrong.now)

    assert check_clock(wrong.trial, true).cure.startswith(
        "if that date is right, run `hubbub clock"
    )
    clock_repair.repair(wrong.trial, true)
    start_at(wrong, true + 5)
    assert audited(wrong.trial).difference is None
    assert wrong.upload("ann", [])["now"] == pytest.approx(true + 5)
    assert times_of(wrong.trial) == times_of(sound.trial)
    for _ in range(2):
        expected = sound.close()
        assert wrong.close() == {name: pytest.approx(each) for name, each in expected.items()}
        for each in (sound, wrong):
            review(each.trial, each.now)
    assert measured_s(wrong.trial) == measured_s(sound.trial)
    assert audited(wrong.trial).difference is None


@pytest.mark.both_stores
def test_readings_dated_by_the_wrong_clock_are_kept_and_moved_into_the_past(open_in_memory):
    in_memory = some_history(open_in_memory(**field_rules()))
    trial, true = in_memory.trial, in_memory.now
    in_memory.enrol("pi", device="node")
    for jump_s in (3 * DAY_S, YEAR_S):
        start_at(in_memory, true + jump_s)
        go_for_a_walk(in_memory, "ann", 150, 5000)
        ride = readings_along(northward((40, 1.4), (60, 12)), in_memory.now - 100)
        ridden = in_memory.upload("dee", ride)["in_vehicle"]
        in_memory.upload("pi", [reading(in_memory.now - 90 - jump_s // DAY_S, duration_s=60)])
        in_memory.close()
        review(trial, in_memory.now)
    before, effort_s = times_of(trial), measured_s(trial)
    assert clock_repair.plan(trial, true).misdated_readings == 2 * (151 + len(ride))
    assert len(rows_of(trial)["station_hours"]) == 2
    clock_repair.repair(trial, true)
    for name, after in times_of(trial).items():
        assert len(set(after)) == len(before[name])
        assert {each for each in before[name] if each < true} <= set(after)
        assert true - DAY_S < min(after) <= max(after) < true
    with trial.database.read() as connection:
        hours = stations.named(connection, "pi").hours
        assert hours.sums["seconds"].sum() == 120
        assert hours.hour.max() * 3600 < true
        dee = users.named(connection, ["dee"])["dee"]
        table = csv.DictReader("".join(export_readings.csv_of_user(connection, dee)).splitlines())
    assert sum(row["in_vehicle"] == "1" for row in table) == 2 * ridden
    assert measured_s(trial) == pytest.approx(effort_s)
    start_at(in_memory, true + 300)
    assert go_for_a_walk(in_memory, "ann", 100, 5200)["accepted"] == 100
    assert in_memory.close().keys() == before.keys()
    assert audited(trial).difference is None


@pytest.mark.parametrize("hours_later", [0, 2])
def test_a_trial_that_ran_at_a_demos_speed_comes_back(open_in_memory, hours_later):
    fast = open_in_memory(clock={"speed": 360})
    wall = fast.now
    for step in range(1, 25):
        now = fast.transactions.clock.at(fast.now)
        fast.upload("ann", noisy(walk(now - 60, 60), step))
        fast.demand("ann", 600, standing=True)
        fast.request("ann")
        fast.now += 2.5
        fast.transactions.close_if_due(fast.now)
    assert clock_repair.plan(fast.trial, fast.now) is None
    rewrite(fast.trial.folder, clock={"speed": 1})
    with Trial.open(fast.trial.folder) as trial:
        true = wall + 60 + 3600 * hours_later
        clock_repair.repair(trial, true)
        real = InMemoryProvider(trial, true + 10)
        real.transactions.close_if_due(real.now)
        assert len(set(times_of(trial)["ann"])) == 24 * 60
        assert max(times_of(trial)["ann"]) < true + 120
        receipt = real.upload("ann", walk(true + 1, 5))
        assert (receipt["now"], receipt["accepted"]) == (pytest.approx(true + 10), 5)
        assert real.request("ann")["source"] != "denied"
        assert real.close()["ann"]["slot_start"] - true <= 3600
        assert audited(trial).difference is None


def test_a_repair_that_is_interrupted_changes_nothing(open_in_memory, monkeypatch):
    in_memory = some_history(open_in_memory())
    trial, true = in_memory.trial, in_memory.now
    start_at(in_memory, true + YEAR_S)
    before = rows_of(trial)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(rewinding.state, "set_clock", interrupt)
        with pytest.raises(KeyboardInterrupt):
            clock_repair.repair(trial, true)
    assert rows_of(trial) == before
    backup = clock_repair.repair(trial, true + 1)
    assert restore(backup, trial.folder / "restored").slots == len(trial.slots()) + 1
    assert clock_repair.plan(trial, true + 9) is None


@pytest.mark.parametrize("confirmed", [False, True])
def test_real_downtime_needs_no_command_and_retention_catches_up(open_in_memory, confirmed, caplog):
    in_memory = open_in_memory(store={"retention_days": 3}, clock={"slot_s": DAY_S})
    trial = in_memory.trial
    go_for_a_walk(in_memory, "ann", 100)
    with caplog.at_level(logging.INFO, "provider"):
        start_at(in_memory, in_memory.now + 8 * DAY_S)
        assert "has skipped 7 days" in caplog.text
        assert clock_repair.plan(trial, in_memory.now) is None
        assert trial.reading_count() == 100
        if confirmed:
            with trial.database.write() as connection:
                times.confirm(connection, in_memory.now)
        else:
            for _ in range(3):
                in_memory.close()
        review(trial, in_memory.now)
    assert trial.reading_count() == 0
    assert "retention deleted 100 readings of the hour from 2026-12-21 12:00 UTC" in caplog.text


def clock(folder, *flags):
    app = build_app(["clock", "audit"])
    arguments = ["clock", "--json", "--dir", str(folder), *flags]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)


def test_a_provider_that_is_behind_says_so_and_waits_until_the_repair(tmp_path):
    folder = create_trial(tmp_path)
    assert clock(folder, "--repair")["sound"]
    with Trial.open(folder) as trial:
        trial.fix_resolution()
        in_memory = InMemoryProvider(trial, time.time() - 60)
        go_for_a_walk(in_memory, "ann", 50)
        start_at(in_memory, time.time() + 3 * DAY_S)
        (login,) = Roster(trial).logins(["ann"])
    served = Served(folder)
    served.is_ready = lambda: "disagree" in get(f"{served.url}/readyz")[1]
    with served, Device(login) as ann:
        assert get(f"{served.url}/readyz")[0] == 503
        assert served.metric("clock_error_seconds") == pytest.approx(3 * DAY_S, rel=0.02)
        ann.send("readings", {"id": "waits", "readings": walk(time.time() - 9, 5, 70)})
        shown = clock(folder)
        assert (shown["sound"], shown["backup"]) == (False, None)
        assert "undo 1 slot" in " ".join(shown["steps"])
        wait_until(lambda: "hubbub clock --repair" in served.log_file.read_text())
        assert ann.heard("receipt") == []

        assert clock(folder, "--repair")["backup"]
        # The broker repeats a batch that has waited for seconds, so there may be two receipts.
        receipt = wait_until(lambda: ann.heard("receipt", id="waits"))[0]
        assert (receipt["accepted"], receipt["now"]) == (5, pytest.approx(time.time(), abs=60))
        wait_until(lambda: get(f"{served.url}/readyz") == (200, "ready\n"))
        assert [m.payload for m in ann.messages if m.topic.endswith("quota")][:1] == [b""]
        assert served.log_file.read_text().count("hubbub clock --repair") == 1
        before = len(list(folder.glob("*.backup")))
        assert clock(folder, "--repair")["sound"]
        assert len(list(folder.glob("*.backup"))) == before

        served.next_slot()
        served.trial.skip_clock(time.time() + 2 * 3600)
        wait_until(lambda: "ready; the machine's clock" in get(f"{served.url}/readyz")[1])
        with pytest.raises(HubbubError, match="stop `hubbub serve`"):
            clock(folder, "--repair")
    with Trial.open(folder) as trial:
        assert audited(trial).difference is None
