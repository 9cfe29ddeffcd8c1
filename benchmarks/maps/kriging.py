"""The estimate beside scikit-learn's kriging: in the invented city, or on real people held out.

Run `python -m benchmarks.maps.kriging [READINGS STREETS]`.

The kriging knows where each level was measured, not just its cell, and that a brief one is noisy.
It fits its own exponential kernel by maximum likelihood. That is done on a sample, since all 5,000
would slow it many times over. Hubbub's offsets are given to it for nothing. Times are CPU times.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

from benchmarks.inputs.recorded import SETTINGS, from_city, visits_of
from benchmarks.maps.calibration import HOUR_S, MODEL, MONDAY
from phone_sim.population import populate
from phone_sim.street_map import street_map
from provider.noisemap.scoring import predicted
from provider.rules.arrays import Floats, group_numbers, sums
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import COLUMNS, gathered, learn
from provider.rules.devices.gains import Devices
from provider.rules.devices.standing import Offset
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import ALL_HOURS, NO_STREETS_DB, visit_variance
from provider.rules.map.skill import FOLDS, Passes, skill
from provider.rules.map.streets import Streets, Way, Ways
from provider.rules.map.visits import VISIT_S, Visits
from provider.rules.map.whole import WholeEstimate
from provider.store.devices import device_corrections
from provider.store.map import streets
from provider.store.readings import visits as stored_visits
from provider.trial.folder import Trial
from tests.support.servers.served import HUBBUB

VISITS, KERNEL_SAMPLE, LEAST_SPEEDUP = 5000, 1000, 20
PEOPLE, SEEDS = 100, 3
HUBBUB_FIT = "Hubbub, with streets"
# Whether each is given the offsets, and the streets as a drift.
KRIGINGS = {
    "kriging": (False, False),
    "kriging, with offsets": (True, False),
    "kriging, with offsets and streets": (True, True),
}


def kriged(
    name: str, known: Passes, offsets: dict[int, Offset], town: Streets, lat: Floats, lon: Floats
) -> Floats:
    corrects, drifts = KRIGINGS[name]
    offset_db = [offsets[each].offset_db if each in offsets else 0 for each in known.device]
    level_db = known.level_db - corrects * np.array(offset_db)

    def drift(lat: Floats, lon: Floats) -> Floats:
        street_db = np.nan_to_num(town.level_db(lat, lon), nan=NO_STREETS_DB)
        return np.vander(street_db, 1 + drifts)

    slope = np.linalg.lstsq(there := drift(known.lat, known.lon), level_db)[0]
    left_db, metres = level_db - there @ slope, town.in_metres(known.lat, known.lon)
    brief = visit_variance(known.seconds) - visit_variance(np.array(np.inf))
    some = np.random.default_rng(0).permutation(len(left_db))[:KERNEL_SAMPLE]
    guess = ConstantKernel(10) * Matern(100, nu=0.5) + WhiteKernel(10)
    sample = GaussianProcessRegressor(guess, alpha=brief[some]).fit(metres[some], left_db[some])
    whole = GaussianProcessRegressor(sample.kernel_, alpha=brief, optimizer=None)
    whole.fit(metres, left_db)
    return np.asarray(whole.predict(town.in_metres(lat, lon)) + drift(lat, lon) @ slope)


def in_the_city(seed: int) -> dict[str, tuple[float, float]]:
    """Each method's time, and its error along all the streets. Any constant error is forgiven."""
    residents, hours = populate(PEOPLE, seed, reading_s=10), np.arange(7, 19)
    city = residents[0].city
    town = Streets(Ways.of(Way(*street) for street in street_map(city)))
    readings = from_city(residents, *(MONDAY + HOUR_S * hour for hour in (7, 19)))
    visits, track = visits_of(readings, town), readings.track
    cell = cells_of(track.lat, track.lon, SETTINGS.map.resolution)
    visit, _ = group_numbers(readings.user, cell, track.time_ms // 1000 // VISIT_S)
    where = (sums(visit, degrees) / np.bincount(visit) for degrees in (track.lat, track.lon))
    level_db = 10 * np.log10(visits.energy / visits.seconds)
    kept = np.isin(np.arange(len(level_db)), _sample(len(level_db), seed))
    known = Passes(visits.user, visits.user, visits.cell, *where, visits.seconds, level_db)
    known, visits = known.take(kept), visits.take(kept)
    bare = visits.replace(street_energy=visits.street_energy * np.nan)

    lat, lon = town.stretches.middle_lat, town.stretches.middle_lon
    true_db = city.level_db(lat, lon, HOUR_S * (hours[:, None] + 0.5)).mean(axis=0)
    town.by_cell(SETTINGS.map.resolution)
    offsets, found = learn(visits, {}, MODEL), {}

    def fitted(visits: Visits, town: Streets | None) -> Floats:
        learned = Devices({}).users(learn(visits, {}, MODEL))
        corrections = Corrections(learned, SETTINGS, streets=town)
        heard = corrections.heard(visits).merged()
        whole = WholeEstimate(heard, corrections, SETTINGS.map.resolution)
        return whole.at(lat, lon).level_db[:, ALL_HOURS]

    methods = {
        "no map": lambda: 0,
        "the streets alone": lambda: town.stretch_db,
        "Hubbub": lambda: fitted(bare, None),
        HUBBUB_FIT: lambda: fitted(visits, town),
        **{n: lambda n=n: kriged(n, known, offsets, town, lat, lon) for n in KRIGINGS},
    }
    for name, method in methods.items():
        began = time.process_time()
        said_db = method()
        found[name] = time.process_time() - began, float(np.std(said_db - true_db))
    return found


def _sample(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).choice(count, VISITS, replace=False)


def simulated() -> bool:
    cities = [in_the_city(seed) for seed in range(SEEDS)]
    mean = {name: np.mean([each[name] for each in cities], axis=0) for name in cities[0]}
    print(f"{VISITS:,} visits by {PEOPLE} people, as a mean over {SEEDS} cities")
    for name, (cpu_s, error_db) in mean.items():
        print(f"  {name:35} {error_db:.2f} dB  {cpu_s:.3f} s")
    quickest_s, best_db = np.min([mean[name] for name in KRIGINGS], axis=0)
    own_s, own_db = mean[HUBBUB_FIT]
    print(f"{quickest_s / own_s:.0f} times as fast as any kriging (target: {LEAST_SPEEDUP})")
    return _as_accurate(own_db, best_db) and quickest_s >= LEAST_SPEEDUP * own_s


def real(readings: str, roads: str) -> bool:
    with tempfile.TemporaryDirectory() as name:
        Trial.create(folder := Path(name), {"clock": {"time_zone": "Europe/Paris"}})
        for command in (("import", readings), ("streets", roads)):
            subprocess.run([*HUBBUB, *command, "--dir", folder], check=True, capture_output=True)
        with Trial.open(folder) as trial, trial.database.read() as connection:
            passes, held = predicted(connection, trial.settings, None, None)
            visits = stored_visits.within(connection, None, None, COLUMNS)
            devices, town = (
                Devices(device_corrections.everyone(connection)),
                streets.read(connection),
            )
    assert town
    said_db = {name: held.level_db.copy() for name in (HUBBUB_FIT, *KRIGINGS)}
    for out in (held.fold == fold for fold in range(FOLDS)):
        others = visits.take(~np.isin(visits.user, passes.user[out]))
        linking = gathered([others], devices, len(np.unique(passes.user)))
        offsets, known = learn(linking, devices.standings, MODEL), passes.take(~out)
        for name in KRIGINGS:
            said_db[name][out] = kriged(
                name, known, offsets, town, passes.lat[out], passes.lon[out]
            )
    met = True
    for where, among in (("in measured cells", held.is_measured), ("everywhere", held.fold >= 0)):
        print(f"{among.sum():,} held-out passes {where}")
        errors_db = {}
        for name, level_db in said_db.items():
            found = skill(passes, held._replace(level_db=level_db), among)
            assert found
            errors_db[name] = found.map.error_db
            print(f"  {name:35} {errors_db[name]:.2f} dB, {found.map.right_order:.1%} in order")
        met &= _as_accurate(errors_db.pop(HUBBUB_FIT), min(errors_db.values()))
    return met


def _as_accurate(own_db: float, best_db: float) -> bool:
    print(f"{own_db / best_db:.3f} times the best kriging's error (target: at most 1)")
    return bool(own_db <= best_db)


if __name__ == "__main__":
    # Idle threads spin, which would count against the kriging.
    with threadpool_limits(1):
        sys.exit(not (real(*sys.argv[1:]) if sys.argv[1:] else simulated()))
