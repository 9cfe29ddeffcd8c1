import h3.api.basic_int as h3
import numpy as np
import pytest

from provider.rules import cells

PENTAGON = h3.cell_to_latlng(h3.get_pentagons(0)[3])
PLACES = [(45.76, 4.83), (-16.8, 179.9995), (89.999, 10), (78.2, 15.6), (0, 0), PENTAGON]


def wander(lat, lon, resolution, seed, steps=4000):
    edge = h3.average_hexagon_edge_length(resolution, "m") / 111_195
    north, east = np.random.default_rng(seed).normal(0, edge / 12, (2, steps)).cumsum(axis=1)
    return np.clip(lat + north, -90, 90), (lon + east + 180) % 360 - 180


@pytest.mark.parametrize("resolution", [0, 4, 7, 9, 10, 13, 15])
def test_the_cells_are_those_of_h3_everywhere(resolution):
    for seed, place in enumerate(PLACES):
        lat, lon = wander(*place, resolution, seed)
        expected = [h3.latlng_to_cell(y, x, resolution) for y, x in zip(lat, lon, strict=True)]
        assert cells.cells_of(lat, lon, resolution).tolist() == expected, place


def test_h3_is_asked_about_few_of_a_walkers_readings(monkeypatch):
    calls, real = [], h3.latlng_to_cell
    monkeypatch.setattr(h3, "latlng_to_cell", lambda *place: calls.append(1) or real(*place))
    cells.cells_of(*wander(45.76, 4.83, 10, 0), 10)
    assert 0 < len(calls) < 1000
