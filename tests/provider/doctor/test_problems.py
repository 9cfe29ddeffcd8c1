"""The checks that the page, the doctor, the log and the metric share."""

import logging
import time

import pytest

from provider.doctor import broker, machine, readings
from provider.doctor.examination import examine
from provider.doctor.findings import Finding
from provider.doctor.problems import QUICK, SLOW
from provider.rules.readings.validation import OUTCOMES
from provider.serve.watch import OpenProblems
from provider.web.operator import overview
from tests.support.in_memory import NOON, really, walk
from tests.support.inputs.street_towns import give_streets
from tests.support.trials.web_trials import by_hand

DAY_S = 86_400


@pytest.fixture
def in_memory(open_in_memory):
    return open_in_memory(clock={"start": NOON + 1800})


def refused(in_memory):
    with by_hand(in_memory):
        pass
    return [each.detail.rpartition(": ")[2] for each in readings.refused(in_memory.trial)]


def send(in_memory, name, seconds, **fields):
    in_memory.now += 100
    in_memory.upload(name, walk(in_memory.now - seconds, seconds, **fields))


@pytest.mark.both_stores
def test_refusals_are_listed_by_reason_and_person_until_they_are_over(in_memory):
    send(in_memory, "ann", 30, accuracy_m=5000)
    send(in_memory, "bob", 40, accuracy_m=5000)
    send(in_memory, "cy", 25, laeq_db=500)
    send(in_memory, "di", 3, accuracy_m=5000)
    assert refused(in_memory) == ["40 from bob, 30 from ann", "25 from cy"]
    in_memory.now += 3 * DAY_S
    assert len(refused(in_memory)) == 2
    send(in_memory, "cy", 25, laeq_db=500)
    send(in_memory, "ann", 25, laeq_db=500)
    send(in_memory, "ann", 5)
    assert refused(in_memory) == ["50 from cy"]


@pytest.mark.parametrize(
    ("area", "statuses"),
    [
        ("", []),
        ([4.8, 45.7, 4.9, 45.8], []),
        ([45.7, 4.8, 45.8, 4.9], ["failed"]),
        ([2.2, 48.8, 2.4, 48.9], ["warning"]),
    ],
)
def test_an_area_that_misses_the_streets_is_found_before_any_reading(
    open_in_memory, area, statuses
):
    provider = open_in_memory(study={"area": area})
    assert not list(SLOW["area"](provider.trial))
    give_streets(provider.trial, provider.now)
    assert [each.status for each in SLOW["area"](provider.trial)] == statuses


def test_every_reason_that_is_a_trouble_has_a_cause():
    harmless = {"accepted", "duplicate", "after_end", "after_follow_up"}
    assert set(OUTCOMES) - readings._CAUSES.keys() == harmless


def test_the_doctor_says_what_the_page_says(in_memory, monkeypatch):
    monkeypatch.setattr(broker, "check_broker", lambda _: ())
    send(in_memory, "ann", 30, accuracy_m=5000)
    refused(in_memory)
    listed = overview.problems_of(in_memory.trial, is_ready=True, lost={})
    [shown] = [each for each in listed if each.check == "readings"]
    found = examine(in_memory.trial.folder)
    assert found.keys() >= {*QUICK, *SLOW}
    assert shown.what.lower() == f"{found['readings'].detail}."
    assert shown.cure.lower() == f"{found['readings'].cure}."


def test_a_jump_of_the_clock_is_a_warning_until_it_is_confirmed(in_memory):
    def said():
        with by_hand(in_memory):
            pass
        found = machine.clock_faults(in_memory.trial, time.time(), is_served=False)
        return [each.detail[:36] for each in found]

    in_memory.now += DAY_S / 2
    in_memory.close()
    assert said() == []
    in_memory.now += 20 * DAY_S
    in_memory.transactions.close_if_due(in_memory.now)
    assert said() == ["the clock has jumped ahead by 20 day"]
    really(in_memory.trial, in_memory.now)
    assert said() == []


def test_a_problem_is_logged_once_and_keeps_its_labels_until_it_clears(caplog):
    board = OpenProblems()
    with caplog.at_level(logging.INFO, "provider.serve.watch"):
        for free in (9, 8):
            board.note({"disk": [Finding("failed", f"{free} MB are free", "make room")]})
        board.note({"clock": []})
        [sample] = next(board.collect()).samples
        assert list(sample.labels.values()) == ["disk", "fault", "9 MB are free", "make room"]
        board.note({"disk": []})
    assert next(board.collect()).samples == []
    assert caplog.messages == [
        "fault (disk): 9 MB are free; make room",
        "cleared (disk): 9 MB are free",
    ]
