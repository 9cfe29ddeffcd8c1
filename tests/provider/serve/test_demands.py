"""Whose demand holds when a person has several phones, or one that has forgotten."""

import pytest

from provider.people.enrolment import Roster
from provider.people.own.terms import terms_of
from provider.store.people import users


def held(in_memory):
    with in_memory.trial.database.read() as connection:
        user = users.named(connection, ["ann"])["ann"]
    return terms_of(in_memory.trial, user)["demand"]["demand_s"]


def demand(seconds, chosen_at):
    return "ann", "demand", {"demand_s": seconds, "standing": True, "chosen_at": chosen_at}


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ([(600, "default"), (1800, -5)], 1800),
        ([(1800, -5), (600, "default")], 1800),
        ([(0, -5), (600, "default")], 0),
        ([(1800, "undated"), (600, "default")], 1800),
        ([(1800, -5), (900, -60)], 1800),
        ([(900, -5), (1800, -4)], 1800),
        ([(900, 9999), (1800, 0)], 1800),
        ([(900, -5), (1800, "undated")], 1800),
    ],
)
def test_the_latest_choice_holds(in_memory, sent, expected, together):
    dates = {"default": 0, "undated": None}
    messages = [demand(s, dates[at] if at in dates else in_memory.now + at) for s, at in sent]
    for group in [messages] if together else [[each] for each in messages]:
        assert in_memory.send_all(group) == []
    assert held(in_memory) == expected


def test_someone_who_is_let_back_in_gets_their_pages_default(in_memory):
    in_memory.send(*demand(600, 0))
    Roster(in_memory.trial).revoke(["ann"])
    in_memory.enrol("ann")
    in_memory.send(*demand(600, 0))
    assert held(in_memory) == 600
