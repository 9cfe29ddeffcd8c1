"""The doctor warns of a size while everything still works."""

import pytest

from provider.doctor import storage
from provider.people.enrolment import Roster
from tests.support.in_memory import reading


@pytest.fixture
def three_measuring(open_in_memory, monkeypatch):
    def make(**sections):
        in_memory = open_in_memory(**sections)
        for name in ("ann", "bob", "cy"):
            in_memory.upload(name, [reading(in_memory.now)])
        monkeypatch.setattr(in_memory.trial, "now", lambda: in_memory.now)
        return in_memory

    return make


def test_more_people_than_were_ever_run(three_measuring, monkeypatch):
    trial = three_measuring().trial
    monkeypatch.setattr(storage, "MOST_PEOPLE", 2)
    found = storage.check_size(trial)
    assert (found.status, found.detail[:21]) == ("warning", "3 people are enrolled")
    Roster(trial).revoke(["cy"])
    assert storage.check_size(trial).status == "ok"


def test_a_review_that_would_outlast_its_slot(three_measuring, monkeypatch):
    in_memory = three_measuring()
    monkeypatch.setattr(storage, "REVIEW_S_PER_SENDER", 1201)
    assert "clock.slot_s" in storage.check_size(in_memory.trial).cure
    in_memory.now += 3601
    assert storage.check_size(in_memory.trial).status == "ok"


@pytest.mark.parametrize(("connections", "status"), [(3, "warning"), (4, "ok")])
def test_connections_that_are_nearly_all_taken(three_measuring, connections, status):
    trial = three_measuring(limits={"connections": connections}).trial
    assert storage.check_size(trial).status == status
