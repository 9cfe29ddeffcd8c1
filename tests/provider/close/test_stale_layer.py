"""A review that is behind changes nobody's pay, or else the slot says that it did."""

import pytest

from provider.explanation.gathering import explain
from provider.explanation.wording import sections
from provider.noisemap import current
from provider.noisemap.layers import publish
from provider.store.ledger import stored_slots
from provider.store.readings import visits as stored_visits
from tests.support.in_memory import NOON
from tests.support.trials.field_trials import go_for_a_walk, worked_rules
from tests.support.trials.lived_trials import audited

pytestmark = pytest.mark.both_stores


@pytest.fixture
def follow_a_crowd(open_in_memory):
    """Dee walks where a crowd did in the slot before. Gives the provider, and what she earned."""

    def play(reviewed, **rules):
        town = open_in_memory(**worked_rules(**rules))
        publish(town.trial.database, town.trial.settings, town.now)
        for name in ("ann", "bob", "cy"):
            go_for_a_walk(town, name)
        go_for_a_walk(town, "far", 1700, north_m=5000)
        town.close()
        if reviewed:
            publish(town.trial.database, town.trial.settings, town.now)
        town.now += 1800
        go_for_a_walk(town, "dee")
        return town, town.close()["dee"]["added"]

    return play


def told(town):
    with town.trial.database.read() as connection:
        stale = [slot.stale_layer for slot in stored_slots.all_slots(connection)]
        explained = str(sections(explain(connection, "dee").explanation))
    report = audited(town.trial)
    assert report.difference is None
    return stale, explained, report.notes


def test_a_large_trial_is_paid_exactly_if_the_slots_cells_have_few_visits(
    follow_a_crowd, monkeypatch, caplog
):
    _, due = follow_a_crowd(reviewed=True)
    monkeypatch.setattr(current, "MOST_VISITS", 25)
    town, paid = follow_a_crowd(reviewed=False)
    with town.trial.database.read() as connection:
        assert stored_visits.has_more_than(connection, current.MOST_VISITS)
    assert paid == pytest.approx(due)
    stale, explained, notes = told(town)
    assert (stale, notes) == ([None] * 3, [])
    assert "behind" not in explained + caplog.text


@pytest.mark.parametrize("arms", [{}, {"a": {}, "b": {}}], ids=["one market", "arms"])
def test_pay_from_a_stale_layer_is_recorded_logged_explained_and_audited(
    follow_a_crowd, monkeypatch, caplog, arms
):
    monkeypatch.setattr(current, "MOST_VISITS", 0)
    town, due = follow_a_crowd(reviewed=True, arms=arms)
    assert told(town)[0] == [None] * 3
    town, paid = follow_a_crowd(reviewed=False, arms=arms)
    assert paid > 2 * due
    stale, explained, notes = told(town)
    assert stale == [None, None, NOON]
    assert "The review was behind" in explained
    assert [note.split(" (")[0] for note in notes] == [f"slot {NOON + 3600}"]
    assert f"slot {NOON + 3600} was valued against the map of slot {NOON}" in caplog.text
