import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hubbub.errors import InputError
from hubbub.protocol.messages import Hint
from hubbub.units import DAY_S, HOUR_S
from phone_sim.diary import USUAL_ROUTE, Outing
from phone_sim.twins import glancer, sitter, twin
from phone_sim.volunteers import HintFollower, recruit
from tests.support.in_memory import NOON
from tests.support.trials.trust_trials import play

CROWD = recruit(40, seed=1, start=NOON)
END = NOON + 14 * DAY_S
SLOTS = range(NOON, END, HOUR_S)
KEEN = max(CROWD, key=lambda person: len(person.outings_in(NOON, END)))


def walking(*outings):
    return replace(KEEN, home=(1200, 1200), diary=replace(KEEN.diary, outings=outings))


def path(person, outing):
    return np.column_stack(person.route(outing, np.arange(outing.length_s + 1)))


def hint(x, y):
    lat, lon = map(float, KEEN.city.degrees(x, y))
    return Hint(h3="8a1f90209747fff", lat=lat, lon=lon, bits=1)


def nearest_m(places, x, y):
    return np.hypot(*(places - (x, y)).T).min()


def test_readings_cover_the_outings_however_time_is_cut_and_a_seed_repeats():
    whole = KEEN.readings(0, math.inf)
    assert whole.duration_s.sum() == sum(outing.length_s for outing in KEEN.outings)
    cuts = [0, *(outing.start + 7.5 for outing in KEEN.outings), math.inf]
    again = recruit(41, seed=1, start=NOON)[CROWD.index(KEEN)]
    parts = [again.readings(*span).messages() for span in pairwise(cuts)]
    assert [reading for part in parts for reading in part] == whole.messages()


def test_the_usual_route_repeats_and_a_new_one_does_not():
    usual, longer, new = Outing(0, 300), Outing(9000, 600), Outing(0, 300, route=7)
    assert path(KEEN, longer)[:301] == pytest.approx(path(KEEN, usual))
    assert nearest_m(path(KEEN, usual), *path(KEEN, new)[-1]) > 50
    routes = [outing.route for person in CROWD for outing in person.outings]
    assert 0.5 < routes.count(USUAL_ROUTE) / len(routes) < 0.8


def test_a_sixth_of_a_slot_stands_from_joining_and_looks_are_whole_in_slots_of_any_length():
    before, after = (KEEN.map_use(start, HOUR_S) for start in (NOON, NOON + 400 * DAY_S))
    assert (before.declared_s, after.declared_s, after.standing) == (0, 600, True)
    assert after.actual_s == 0
    wanted_s = sum(look.length_s for look in KEEN.diary.looks if look.start < END)
    for slot_s in (120, HOUR_S, DAY_S):
        uses = [KEEN.map_use(start, slot_s) for start in range(NOON, END, slot_s)]
        assert sum(use.actual_s for use in uses) == wanted_s > 0


@pytest.mark.parametrize("effort", [0.5, 2])
def test_effort_changes_how_long_and_nothing_else(effort):
    other = twin(KEEN, "other", effort=effort)
    assert other.outings == tuple(o._replace(length_s=effort * o.length_s) for o in KEEN.outings)
    assert all(other.map_use(start, HOUR_S) == KEEN.map_use(start, HOUR_S) for start in SLOTS)


def test_outings_never_overlap_at_any_effort():
    assert np.diff(replace(KEEN, effort=20).readings(0, math.inf).time).min() > 0
    assert not len(replace(KEEN, effort=0).readings(0, math.inf))
    with pytest.raises(InputError, match="effort must be 0 or more"):
        replace(KEEN, effort=math.nan)


def test_a_sitter_stays_at_home_and_a_glancer_keeps_every_look():
    day = NOON + 3 * DAY_S, NOON + 4 * DAY_S
    sitting = sitter(KEEN)
    assert len(set(sitting.readings(*day).time // HOUR_S)) == 15
    assert path(sitting, sitting.outings[0]) == pytest.approx(np.tile(KEEN.home, (901, 1)))
    glancing = glancer(KEEN)
    assert set(KEEN.diary.looks) < set(glancing.diary.looks)
    assert sum(bool(glancing.map_use(s, HOUR_S).opens_at) for s in range(*day, HOUR_S)) == 15


def test_a_passenger_goes_at_a_towns_speed_and_stops_at_lights():
    speed = np.hypot(*np.diff(path(twin(KEEN, "car", travel="car"), Outing(0, 900)), axis=0).T)
    assert speed.max() == pytest.approx(13)
    assert 0.15 < np.mean(speed < 0.1) < 0.45


def test_a_follower_walks_to_hints_heard_beforehand_and_not_twice_to_one():
    first, second, third = (Outing(NOON + n * HOUR_S, 300) for n in range(3))
    person = walking(first, second, third)
    follower = HintFollower.of(person)
    follower.hear(first.start + 10, [hint(1200, 850), hint(1400, 1200), hint(-500, 0)])
    assert path(follower, first) == pytest.approx(path(person, first))
    assert nearest_m(path(follower, second), 1400, 1200) < 2
    assert nearest_m(path(follower, third), 1200, 850) < 2
    assert np.hypot(*np.diff(path(follower, second), axis=0).T).max() == pytest.approx(1.3)
    assert list(follower.readings(NOON, END).time) == list(person.readings(NOON, END).time)


def test_volunteers_and_their_twins_pass_as_honest(in_memory):
    hours = range(NOON, NOON + 4 * HOUR_S, HOUR_S)
    person = walking(*(Outing(hour + 60, 900) for hour in hours))
    people = [person, twin(person, "double", effort=2), twin(person, "half", effort=0.5)]
    accounts = play(in_memory, people, hours)
    assert [(each.bits > 0, each.kinds) for each in accounts.values()] == [(True, set())] * 3
    sent = sum(len(each.readings(NOON, END)) for each in people)
    assert 0.96 * sent < in_memory.trial.reading_count() < sent
