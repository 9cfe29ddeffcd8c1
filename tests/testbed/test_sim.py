import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from phone_sim.population import populate
from provider.people.enrolment import Roster
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.released.surface.facts import assert_keeps_released_keys
from tests.support.servers.scripted_provider import START
from tests.support.servers.served import HUBBUB, started
from tests.support.waiting import wait_until


@pytest.fixture
def trial(tmp_path):
    settings = {
        "clock": {"speed": 1800, "start": START},
        "broker": {"port": free_port()},
        "http": {"port": free_port(), "metrics_port": free_port()},
    }
    Trial.create(tmp_path, settings)
    with Trial.open(tmp_path) as trial:
        yield trial


@contextmanager
def served(trial):
    with started(["serve", "--dir", str(trial.folder)], sys.__stderr__):
        wait_until(trial.is_served)
        yield


def sim(trial, *flags, who=("--phones", "8")):
    argv = [*HUBBUB, "sim", "--dir", str(trial.folder), *who, "--json", *flags]
    return subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def totals_of(process):
    out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert "Traceback" not in err
    totals = json.loads(out)
    assert_keeps_released_keys("sim", totals)
    rejected = sum(totals["rejected"].values())
    assert totals["sent"] == totals["accepted"] + totals["duplicate"] + rejected
    return totals


def test_runs_its_slots_then_reuses_the_accounts_and_drains_on_ctrl_c(trial):
    with served(trial):
        first = totals_of(sim(trial, "--slots", "3"))
        stored = trial.reading_count()
        assert 0 < first["accepted"] <= stored <= first["accepted"] + first["duplicate"]
        assert first["leases"]["quota"] > 0
        assert first["rejected"]["poor_fix"] > 0

        with sim(trial) as endless:
            try:
                wait_until(lambda: trial.reading_count() > stored)
            finally:
                endless.send_signal(signal.SIGINT)
            assert totals_of(endless)["accepted"] > 0
    enrolled = {user["user"]: user["device"] for user in Roster(trial).listing()}
    assert enrolled == {person.name: person.device for person in populate(8, seed=1)}


def test_an_old_table_is_replayed_at_its_own_time_of_day(trial, tmp_path):
    rows = (f"2017-09-12 15:00:{second:02},45.76,4.84,{50 + second % 7}" for second in range(30))
    (path := tmp_path / "walk.csv").write_text("\n".join(("time,lat,lon,laeq", *rows)))
    with served(trial):
        process = sim(trial, "--time-zone", "UTC", who=("--replay", str(path)))
        wait_until(Roster(trial).listing)
        trial.skip_clock(START + 7 * 3600)
        totals = totals_of(process)
    assert (totals["phones"], totals["accepted"], trial.reading_count()) == (1, 30, 30)


def test_without_a_provider_it_says_so_and_enrols_nobody(trial):
    process = sim(trial)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out, err.count("\n")) == (1, "", 1)
    assert "start `hubbub serve`" in err
    assert Roster(trial).listing() == []
