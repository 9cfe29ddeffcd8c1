import numpy as np
import pytest

from provider.rules.map.streets import BACKGROUND_DB, STRETCH_M, Streets, Way, Ways
from tests.support.inputs.street_towns import ladder, point


def level_db(streets, *metres):
    lon, lat = np.array([point(*each) for each in metres]).T
    return streets.level_db(lat, lon)


def road(kind="primary", **more):
    return Streets(Ways.of([Way([point(0, -2000), point(0, 2000)], kind, **more)]))


def test_a_road_gives_its_level_along_its_whole_length_and_less_with_distance():
    along = level_db(road(), *((0, north) for north in range(-1500, 1500, 7)))
    assert along == pytest.approx(62, abs=0.3)
    away = level_db(road(), (0, 0), (20, 0), (60, 0), (250, 0))
    assert (np.diff(away) < -2).all()
    assert away[-1] == pytest.approx(BACKGROUND_DB, abs=0.5)


def test_nothing_is_said_far_from_any_way():
    assert np.isnan(level_db(road(), (400, 0), (0, 90_000))).all()
    assert np.isnan(road().level_db(np.array([-89.0]), np.array([-179.0]))).all()


@pytest.mark.parametrize(
    ("way", "expected_db"),
    [
        ({"level_db": 75}, 75),
        ({"kind": "footway", "level_db": 70}, 70),
        ({"kind": "rail"}, 62),
        ({"kind": "footway"}, BACKGROUND_DB),
        ({"tunnel": True}, BACKGROUND_DB),
    ],
)
def test_class_tunnel_and_a_level_of_its_own(way, expected_db):
    assert level_db(road(**way), (0, 0)) == pytest.approx(expected_db, abs=0.6)


def test_a_road_across_the_antimeridian_is_like_any_other():
    streets = Streets(Ways.of([Way([(179.99, -16.8), (-179.99, -16.8)], "primary")]))
    assert streets.stretches.length_m.sum() == pytest.approx(2129, abs=5)
    assert np.abs(streets.stretches.lon).min() >= 179.99
    assert np.median(streets.stretch_db) == pytest.approx(62, abs=0.3)


def test_stretches_are_short_and_keep_every_point_of_their_ways():
    streets = ladder()
    stretches = streets.stretches
    assert stretches.length_m.max() <= STRETCH_M
    assert np.bincount(stretches.way, stretches.length_m) == pytest.approx(
        [1900, 1500, 150, 150], abs=0.5
    )
    points = set(zip(stretches.lat, stretches.lon, strict=True))
    assert points >= set(zip(streets.ways.lat, streets.ways.lon, strict=True))
