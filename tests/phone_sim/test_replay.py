import math

import numpy as np
import pytest

from hubbub.protocol.messages import Reading, encode
from hubbub.protocol.topics import is_user_name
from hubbub.recordings.staging import Piece
from phone_sim.person import COLUMNS
from phone_sim.replay import recorded_people, recorded_slots, user_name

NOON = 1_505_217_600


def reading(time, **fields):
    return Reading(**{"time": time, "lat": 45.76, "lon": 4.84, "laeq_db": 60.0} | fields)


def track(recorded_id, readings):
    columns = {n: np.array([getattr(each, n) for each in readings], float) for n in COLUMNS}
    zeros = np.zeros(len(readings))
    return recorded_id, Piece(line=np.arange(len(zeros)), gain_db=zeros, indoor=zeros, **columns)


def person(*readings, seed=1):
    [only] = recorded_people([track("a", list(readings))], seed)
    return only


def test_one_ids_tracks_become_one_person_in_order_of_time():
    tracks = [
        track("a", [reading(NOON + 9000)]),
        track("b", [reading(NOON + 1)]),
        track("a", [reading(NOON + 2), reading(NOON)]),
        track("c", []),
    ]
    people = recorded_people(tracks, seed=1)
    times = [list(each.readings(0, math.inf).time - NOON) for each in people]
    assert times == [[0, 2, 9000], [1], []]
    assert list(people[0].readings(NOON + 2, NOON + 9000).time) == [NOON + 2]
    assert recorded_slots(people, 3600) == [NOON, NOON + 7200]


def test_readings_are_sent_as_recorded_faults_included():
    readings = [
        reading(NOON + 0.478, accuracy_m=17.6, fix_time=NOON - 70.0),
        reading(NOON + 1, lat=None, lon=None),
        reading(NOON + 2, lat=7e15, laeq_db=-math.inf),
    ]
    assert person(*readings).readings(0, math.inf).messages() == readings


@pytest.mark.parametrize("time", [math.nan, 0.0, NOON - 1024 * 7 * 86_400, NOON * 1000.0])
def test_an_impossible_time_is_kept_for_sending_but_does_not_set_the_clock(time):
    odd = reading(float(time))
    recorded = person(odd, reading(NOON))
    assert encode(recorded.undated) == encode([odd])
    assert recorded_slots([recorded], 3600) == [NOON]


def test_the_map_is_wanted_in_the_slot_after_recording():
    recorded = person(reading(NOON + 600))
    wanted = [recorded.map_use(NOON + hour * 3600, 3600).declared_s > 0 for hour in range(-1, 3)]
    assert wanted == [False, False, True, False]
    other_seed = person(reading(NOON + 600), seed=2)
    assert other_seed.map_use(NOON + 3600, 3600) != recorded.map_use(NOON + 3600, 3600)


def test_any_id_gives_a_safe_name_of_its_own():
    ids = ["a/b", "a+b", "a#b", "A.B", "ab", "=cmd()", "é", "x" * 500, "x" * 501]
    names = set(map(user_name, ids))
    assert len(names) == len(ids)
    assert all(map(is_user_name, names))
