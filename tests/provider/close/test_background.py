"""A close that is drafted beside ingest gives what one that holds ingest up would."""

import pytest

from provider.people.enrolment import Roster
from provider.people.erasure import erase
from tests.support.in_memory import NOON, InMemoryProvider, decoded, walk
from tests.support.trials.lived_trials import audited

pytestmark = pytest.mark.both_stores
ONE, TWO = NOON + 3600, NOON + 7200


@pytest.fixture
def closing(in_memory):
    """Two have contributed, and the close is drafted but not yet stored."""
    for north_m, name in enumerate(("ann", "bob")):
        in_memory.upload(name, walk(NOON, 100, north_m=north_m))
        in_memory.demand(name, 600)
    in_memory.enrol("cy")
    in_memory.now = ONE
    in_memory.restart()
    assert in_memory.transactions.advance_close(ONE) == []
    in_memory.transactions._close.wait()
    return in_memory


def finish(in_memory):
    published = decoded(in_memory.transactions.close_if_due(in_memory.now))
    return {user: quota for user, _, quota in published}


def test_readings_that_come_meanwhile_earn_in_the_next_slot(closing):
    assert closing.upload("cy", walk(ONE - 60, 50, north_m=900))["accepted"] == 50
    assert audited(closing.trial).difference is None
    assert finish(closing).keys() == {"ann", "bob"}
    closing.now = TWO
    assert finish(closing)["cy"]["contribution"] > 0
    assert audited(closing.trial).difference is None


def test_they_still_earn_if_the_provider_dies_before_it_stores_the_close(closing):
    closing.upload("cy", walk(ONE - 60, 50, north_m=900))
    closing.now = TWO + 5 * 3600
    closing.restart()
    closing.transactions.close_if_due(closing.now)
    [(user, _, quota)] = decoded(closing.transactions.close_if_due(closing.now))
    assert (user, quota["slot_start"]) == ("cy", closing.now)
    assert quota["contribution"] > 0
    assert [slot.start for slot in closing.trial.slots()] == [NOON, ONE, closing.now]
    assert audited(closing.trial).difference is None


@pytest.mark.parametrize("remove", [erase, lambda trial, names: Roster(trial).revoke(names)])
def test_someone_who_leaves_meanwhile_gets_no_quota(closing, remove):
    remove(closing.trial, ["bob"])
    assert finish(closing).keys() == {"ann"}
    assert audited(closing.trial).difference is None


def test_a_clock_that_steps_back_meanwhile_does_not_undo_the_close(closing):
    closing.now = ONE - 500
    closing.upload("cy", walk(ONE - 600, 50, north_m=900))
    assert finish(closing).keys() == {"ann", "bob"}
    assert closing.transactions.slot.start == ONE


def test_someone_who_joins_meanwhile_does_not_spoil_the_draft(closing):
    closing.enrol("dee")
    assert len(closing.transactions.advance_close(ONE)) == 2
    assert audited(closing.trial).difference is None


def test_another_provider_books_ahead_and_puts_requests_off(closing):
    # Its clock is a little behind, so only the store can tell it of the close.
    other = InMemoryProvider(closing.trial, now=ONE - 2)
    assert other.upload("dee", walk(ONE - 60, 50, north_m=900))["accepted"] == 50
    other.demand("dee", 300)
    assert [other.request("dee", name) for name in "xy"] == [None, None]
    assert not other.transactions.can_resume
    assert len(closing.transactions.advance_close(ONE)) == 2

    other.now = ONE + 1
    assert other.request("dee", "z") is None
    replies = [reply for _, _, reply in decoded(other.transactions.resume(other.now))]
    assert [reply["id"] for reply in replies] == ["x", "y", "z"]
    assert not other.transactions.can_resume
    closing.now = TWO
    quota = finish(closing)["dee"]
    assert (quota["demand_s"], quota["contribution"] > 0) == (300, True)
    assert audited(closing.trial).difference is None


def test_a_passing_demand_counts_once_if_the_close_is_drafted_again(closing):
    closing.demand("cy", 300)
    Roster(closing.trial).revoke(["bob"])
    assert finish(closing)["cy"]["demand_s"] == 300
    closing.upload("ann", walk(ONE, 10))
    closing.now = TWO
    assert finish(closing).keys() == {"ann"}


def test_a_close_that_was_begun_by_a_wrong_clock_is_called_off(closing):
    closing.now = ONE - 500
    closing.restart()
    assert closing.transactions.close_if_due(closing.now) == []
    assert closing.request("ann")["source"] == "welcome"
