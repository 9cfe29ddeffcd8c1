"""How far the provider's estimate of the invented town is from its true levels."""

import numpy as np

from hubbub.acoustics.levels import to_energy, to_level
from hubbub.units import HOUR_S
from phone_sim.city import City
from phone_sim.diary import WAKING_HOURS
from provider.rules.arrays import sums
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import gathered, learn
from provider.rules.devices.gains import Devices
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.visits import Visits
from provider.rules.map.whole import WholeEstimate
from provider.settings.sections import Settings

_STEP_M = 20


def map_error_db(visits: Visits, city: City, settings: Settings) -> float:
    """The root mean square, over the whole town, of a cell's estimate less its true waking LAeq.

    Cells that nobody measured count too, or a map could gain by being smaller.
    """
    devices, learned = Devices({}), {}
    if settings.review.calibration:
        linking = gathered([visits], devices, len(np.unique(visits.user)))
        learned = learn(linking, devices.standings, settings.contribution)
    corrections = Corrections(devices.users(learned), settings)
    whole = WholeEstimate(corrections.heard(visits).merged(), corrections, settings.map.resolution)

    axis = np.arange(_STEP_M / 2, city.size_m, _STEP_M)
    x, y = (each.ravel() for each in np.meshgrid(axis, axis))
    times = HOUR_S * (np.array(WAKING_HOURS)[:, None] + 0.5)
    energy = to_energy(city.level_db_at(x, y, times)).mean(axis=0)
    points = cells_of(*city.degrees(x, y), settings.map.resolution)
    cells, cell, area = np.unique(points, return_inverse=True, return_counts=True)
    true_db = to_level(sums(cell, energy) / area)
    error_db = whole.in_cells(cells).level_db[:, ALL_HOURS] - true_db
    return float(np.sqrt(np.average(error_db**2, weights=area)))
