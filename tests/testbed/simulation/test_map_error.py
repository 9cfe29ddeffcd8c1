import numpy as np
import pytest

from phone_sim.city import City
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import COLUMNS
from provider.rules.map.visits import Visits
from provider.settings import file
from testbed.simulation.tables import map_error_db


def test_the_error_falls_with_true_readings_and_shows_a_bias():
    city, settings = City(1), file.build({"review": {"calibration": False}})
    rng, count = np.random.default_rng(0), 40_000
    x, y = rng.uniform(0, city.size_m, (2, count))
    start = rng.integers(7 * 4, 22 * 4, count) * 900
    visits = Visits(
        user=rng.integers(20, size=count),
        cell=cells_of(*city.degrees(x, y), settings.map.resolution),
        start=start,
        placed_s=np.full(count, 60.0),
        seconds=np.full(count, 60.0),
        energy=60 * 10 ** (city.level_db_at(x, y, start) / 10),
        street_energy=np.full(count, np.nan),
    )
    assert map_error_db(Visits.of([], COLUMNS), city, settings) > 6
    assert map_error_db(visits, city, settings) < 1.5
    loud = visits.replace(energy=10 * visits.energy)
    assert map_error_db(loud, city, settings) == pytest.approx(10, abs=1.5)
