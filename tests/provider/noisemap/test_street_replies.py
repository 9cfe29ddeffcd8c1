"""What a phone that asks for streets gets."""

import numpy as np
import pytest

from provider.noisemap.operator_map import street_levels
from provider.review.steps import review
from provider.rules.map import street_cells
from provider.rules.readings.tracks import distance_m
from provider.store.map import streets
from tests.support.in_memory import walk
from tests.support.inputs.street_towns import LANE_M, give_streets, ladder, point
from tests.support.trials.lived_trials import noisy

BOX = [*point(-900, -900), *point(900, 2500)]


def look(town, user="watcher", **fields):
    return town.request(user, **{"bbox": BOX, "streets": True, **fields})


def unpacked(reply):
    """Each stretch's four levels, and whether each is measured."""
    its = reply["streets"]
    level_db = np.array(its["level_db"])[its["place"]] + np.array(its["louder_db"])[:, None]
    return level_db, np.array(its["measured"])[its["place"]]


def test_streets_have_levels_before_anyone_has_measured_and_only_a_lease_buys_them(open_in_memory):
    town = open_in_memory(quota={"charge_empty_map": False, "welcome_s": 60})
    give_streets(town.trial, town.now)
    assert town.request("ann", bbox=BOX)["reason"] == "empty_map"
    assert look(town, "ann", bbox=[0, 0, 1, 1])["reason"] == "empty_map"
    reply = look(town, "ann")
    level_db, measured = unpacked(reply)
    assert (reply["charged_s"], reply["cells"], measured.any()) == (60, [], False)
    assert level_db[:, 3] == pytest.approx(ladder().stretch_db, abs=0.11)
    with town.trial.database.read() as connection:
        assert reply["streets"]["version"] == streets.version(connection)

    town.now += 61
    denied = look(town, "ann")
    assert (denied["source"], "streets" in denied) == ("denied", False)
    assert denied["hints"] == reply["hints"]
    assert "hints" not in town.request("ann", bbox=BOX)


def test_a_walk_measures_its_streets_for_the_walker_and_then_for_everyone(open_town):
    town = open_town()
    give_streets(town.trial, town.now)
    before = look(town)
    town.upload("ann", noisy(walk(town.now - 400, 300), 1))
    assert [look(town)[key] for key in ("streets", "hints")] == [before["streets"], before["hints"]]
    measured = unpacked(look(town, "ann"))[1]
    assert 5 < measured[:, 3].sum() < 25
    assert (measured[:, 0].any(), measured[:, 1:3].any()) == (True, False)

    town.close(26)
    review(town.trial, town.now)
    level_db, measured = unpacked(look(town))
    with town.trial.database.read() as connection:
        exported = street_levels(connection, town.trial.settings)
    assert level_db == pytest.approx(exported.level_db, abs=0.2)
    assert measured[:, 3].tolist() == exported.measured[:, 3].tolist()


@pytest.mark.parametrize("memory_s", [0, 604_800])
def test_hints_lie_on_walkable_streets_inside_the_area(open_in_memory, memory_s):
    area = [*point(-300, 500), *point(300, 1400)]
    town = open_in_memory(study={"area": area}, contribution={"memory_s": memory_s})
    closed = ladder()
    closed.ways.walkable[0] = False
    give_streets(town.trial, town.now, closed)
    hints = look(town)["hints"]
    assert len(hints) >= 3
    for hint in hints:
        assert distance_m(hint["lat"], hint["lon"], hint["lat"], point(LANE_M, 0)[0]) < 1
        assert area[1] <= hint["lat"] <= area[3]
        assert hint["bits"] > 0.3


def test_too_many_streets_are_cut_to_those_near_the_middle(open_town, monkeypatch):
    monkeypatch.setattr(street_cells, "MOST_STRETCHES", 20)
    town = open_town()
    give_streets(town.trial, town.now)
    reply = look(town)
    assert reply["truncated"]
    lat = ladder().stretches.middle_lat[reply["streets"]["stretch"]]
    assert 10 < len(lat) <= 20
    assert lat == pytest.approx(point(0, 800)[1], abs=0.004)
