"""A watcher compares replies from the real provider, and must learn nothing of a lone walker."""

import random

import pytest

from provider.people.enrolment import Roster
from tests.support.in_memory import reading, walk


def stroll(town, *people, ago_s=400):
    for person in people:
        assert town.upload(person, walk(town.now - ago_s, 300))["accepted"] == 300


def seconds(view):
    return sum(cell["seconds"] for cell in view["cells"])


def upheavals(town):
    """Everything that makes the provider work the map out anew, with a pause after each."""
    for step in (town.restart, town.publish, town.close, town.restart, town.publish, town.close):
        step()
        yield


@pytest.mark.both_stores
def test_a_walker_across_cells_that_were_busy_shows_only_a_day_later(open_town):
    town = open_town()
    stroll(town, "ann", "bo", "cy")
    town.close(slots=48)
    town.now += 600
    before = town.look()
    assert seconds(before) == 900
    stroll(town, "walker")
    assert town.look() == before
    for _ in upheavals(town):
        assert town.look() == before
        assert seconds(town.look("walker")) == 1200
    town.close(slots=22)
    assert town.look() == before
    town.close()
    assert seconds(town.look()) == seconds(town.look("walker")) == 1200


def test_accounts_with_no_trust_are_no_company_for_a_walker(open_town):
    town = open_town()
    for name in ("ann", "bo"):
        town.enrol(name)
    Roster(town.trial).overrule(["ann", "bo"], set_trust=0)
    town.restart()
    empty = town.look()
    stroll(town, "ann", "bo", "walker")
    assert town.look() == empty
    for _ in upheavals(town):
        assert town.look() == empty


def test_a_crowd_shows_at_once_and_then_in_steps_of_three_people(open_town):
    town = open_town()
    empty = town.look()
    stroll(town, "ann", "bo")
    town.restart()
    assert town.look() == empty
    stroll(town, "cy")
    crowd = town.look()
    assert {cell["contributors"] for cell in crowd["cells"]} == {3}
    stroll(town, "walker", "di")
    assert town.look() == crowd
    town.publish()
    assert town.look() == crowd
    stroll(town, "ed")
    assert seconds(town.look()) == 1800


def test_a_restart_does_not_show_who_came_after_a_crowd(open_town):
    town = open_town()
    empty = town.look()
    stroll(town, "ann", "bo", "cy")
    assert seconds(town.look()) == 900
    stroll(town, "walker")
    town.restart()
    assert town.look() == empty


def test_people_who_pass_at_different_hours_show_together(open_town):
    town = open_town()
    for person, shown_s in (("ann", 0), ("ann", 0), ("bo", 0), ("cy", 1200), ("di", 1200)):
        stroll(town, person)
        town.close()
        town.now += 1800
        assert seconds(town.look()) == shown_s


def test_never_means_never_even_as_a_group_leaves_the_window(open_town):
    town = open_town(delay_s="never", window_s=5 * 3600)
    seen = []
    for person in ("ann", "bo", "cy", "walker", *[None] * 6):
        if person:
            stroll(town, person)
        town.close()
        town.now += 1800
        seen.append(seconds(town.look()))
    assert seen == [0, 0, 900, 900, 900, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("rules", [{"min_contributors": 1}, {"delay_s": 0}])
def test_the_operator_can_turn_the_rule_off(open_town, rules):
    town = open_town(**rules)
    stroll(town, "walker")
    assert seconds(town.look()) == 300


def test_any_two_views_of_a_cell_differ_by_three_people_or_more(open_town):
    """Each visit lasts its own power of two, so `seconds` tells exactly who is on show."""
    town, chance = open_town(delay_s="never"), random.Random(3)
    owners, views = [], set()
    for bit in range(19):
        owners.append(f"user{chance.randrange(5)}")
        town.upload(owners[-1], [reading(town.now - 600, duration_s=2**bit / 1000)])
        views.add(round(1000 * seconds(town.look())))
        town.now += 900
        if town.now >= town.transactions.slot.end:
            town.close()
        chance.choice([town.restart, town.publish, town.look])()
        views.add(round(1000 * seconds(town.look())))
    assert len(views) >= 3
    for one in views:
        for other in views - {one}:
            assert len({who for bit, who in enumerate(owners) if (one ^ other) >> bit & 1}) >= 3
