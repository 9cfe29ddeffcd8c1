"""A close that is drafted beside ingest gives what one that holds ingest up would."""

import pytest

from provider.people.enrolment import Roster
from provider.people.erasure import erase
from tests.support.in_memory import NOON, decoded, walk
from tests.support.lived_trials import audited
from tests.support.waiting import wait_until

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
    in_memory.transactions._close.begin(ONE)
    wait_until(lambda: not in_memory.transactions._close.is_busy)
    return in_memory


def finish(in_memory):
    published = decoded(in_memory.transactions.close_if_due(in_memory.now, waiting=False))
    return {user: quota for user, _, quota in published}


def test_readings_that_come_meanwhile_earn_in_the_next_slot(closing):
    assert closing.upload("cy", walk(ONE - 60, 50, north_m=900))["accepted"] == 50
    assert audited(closing.trial).difference is None
    assert finish(closing).keys() == {"ann", "bob"}
    assert closing.close()["cy"]["contribution"] > 0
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
