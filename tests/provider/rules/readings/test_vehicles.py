"""Which readings are taken for a vehicle's, however they come."""

import numpy as np
import pytest

from benchmarks.inputs.recorded import from_table
from hubbub.protocol.messages import Reading
from provider.rules.readings import tracks, vehicles
from provider.rules.readings.tracks import Tail, Track
from provider.rules.readings.validation import Columns
from tests.support.in_memory import NOON
from tests.support.inputs.journeys import ON_FOOT, VEHICLES, journey, northward, readings_along
from tests.support.recordings import recording


def ridden(path, batch=30, order=list, limit_m_s=7, **receiver):
    """A flag for each reading. `order` rearranges the batches."""
    sent = Columns.of([Reading(**each) for each in readings_along(path, NOON, **receiver)])
    flags, stored = np.zeros((2, len(sent.time)), bool)
    tail, trails = Tail(), {}
    for rows in order(np.split(np.arange(len(flags)), range(batch, len(flags), batch))):
        admitted = tracks.admit(
            Columns._make(column[rows] for column in sent),
            np.zeros(len(rows), np.int64),
            np.zeros(len(rows), np.int64),
            [tail],
            lambda *_: Track.of(sent, np.flatnonzero(stored)),
            max_accuracy_m=50,
        )
        sifted = vehicles.sift(admitted, trails, limit_m_s)
        tail, trails = admitted.tails[0], trails | sifted.trails
        stored[rows[admitted.rows]] = flags[rows[sifted.ridden.rows]] = True
    return flags


def trip(vehicle, seconds=900, seed=1):
    return journey(vehicle, seconds, np.random.default_rng(seed))


@pytest.mark.parametrize("name", VEHICLES)
def test_a_ride_holds_through_lights_jams_and_turns(name):
    assert ridden(trip(VEHICLES[name]))[60:].all()


def test_batching_matters_only_to_the_first_seconds_of_a_ride():
    path = northward((100, 1.4), (60, 12), (90, 0), (40, 10), (200, 1.4))
    whole, page, singly = (ridden(path, batch) for batch in (len(path), 30, 1))
    assert not whole[:70].any()
    assert singly[120:290].all()
    assert (whole[120:] == singly[120:]).all()
    assert (page[120:] == singly[120:]).all()


@pytest.mark.parametrize("every_s", [5, 30, 60])
def test_long_readings_show_a_ride_by_the_third(every_s):
    path = northward((300, 11), (90, 0), (300, 11))
    assert ridden(path, 1, every_s=every_s)[max(2, 20 // every_s) :].all()


@pytest.mark.parametrize(
    "order",
    [
        lambda batches: [*batches[:3], *batches[5:], *batches[3:5]],
        lambda batches: [batches[n] for n in (0, 1, 0, 2, 3, 3, 5, 4, 1, 6, 7)],
    ],
)
def test_late_and_repeated_batches_are_judged_in_their_place(order):
    assert ridden(northward((60, 12), (120, 0), (60, 12)), order=order).all()


def test_a_late_walk_is_no_part_of_the_ride_that_is_under_way():
    path = northward((180, 1.4), (120, 12), (60, 0))
    flags = ridden(path, order=lambda batches: [*batches[4:10], *batches[:4], *batches[10:]])
    assert not flags[:150].any()
    assert flags[200:].all()


def test_someone_who_parks_and_walks_earns_again_in_two_minutes():
    flags = ridden(northward((120, 12), (30, 0), (300, 1.3)))
    assert flags[:200].all()
    assert not flags[150 + 120 :].any()


def test_someone_who_parks_and_stays_earns_again_in_ten_minutes():
    flags = ridden(northward((120, 12), (700, 0)))
    assert flags[:700].all()
    assert not flags[730:].any()


@pytest.mark.parametrize(("then_m_s", "still_riding"), [(12, True), (0, False)])
def test_a_ride_must_show_itself_again_after_a_silence(then_m_s, still_riding):
    path = northward((300, 12), (90, then_m_s))
    flags = ridden(path, order=lambda batches: batches[:4] + batches[10:])
    assert flags[300:330].all()
    assert (flags[335:] == still_riding).all()


def test_a_position_that_is_renewed_every_quarter_minute_hides_no_ride():
    path = northward((300, 12))[::15].repeat(15, axis=0)
    assert ridden(path, error_m=0)[60:].all()


@pytest.mark.parametrize("every_s", [1, 5, 30, 60])
@pytest.mark.parametrize("error_m", [3, 15, 33])
def test_wandering_fixes_make_no_driver(error_m, every_s):
    assert not ridden(trip(ON_FOOT, 3600), 600, every_s=every_s, error_m=error_m).any()


@pytest.mark.parametrize("every_s", [1, 5, 30, 60])
@pytest.mark.parametrize("leap_m", [150, 600])
def test_leaping_fixes_make_no_driver(leap_m, every_s):
    path = northward((3000, 1.4))
    for start, seconds in ((300, 1), (600, 7), (900, 20), (1200, 70), (1800, 200), (2600, 400)):
        path[start : start + seconds, 0] += leap_m
    assert not ridden(path, 600, every_s=every_s).any()


def test_the_limit_says_whether_a_cyclist_rides():
    path = northward((300, 5.5))
    assert not ridden(path).any()
    assert ridden(path, limit_m_s=4).all()
    assert not ridden(northward((300, 30)), limit_m_s="unlimited").any()


def test_a_real_campaign_is_almost_all_on_foot():
    readings = from_table(recording("reze-winter.csv.gz"))
    assert 0 < len(vehicles.sift(readings, {}, 7).ridden.user) < 0.01 * len(readings.user)
