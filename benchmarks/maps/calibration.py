"""What calibration does for the map: in the invented city, or on real held-out visits.

Given a table such as `lyon-2017.csv.gz`, it uses that, and has no pass mark.
"""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import h3.api.basic_int as h3
import numpy as np

from benchmarks.inputs.recorded import MONDAY, SETTINGS, from_city, from_table, visits_of
from hubbub.units import DAY_S, HOUR_S
from phone_sim.city import City
from phone_sim.population import populate
from provider.rules.arrays import Floats, Ints, group_numbers, sums
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import learn
from provider.rules.devices.standing import Offset, Standing
from provider.rules.map.visits import Visits

MOST_RMSE_RATIO = 0.5
SEEDS, FOLDS = 10, 10
MODEL = SETTINGS.contribution
# Their places in any population.
WALKER, FIXED_METER, FIVE_METERS = (1,), (2,), (2, 12, 22, 32, 42)


class MapErrors(NamedTuple):
    """Errors of the map against the field where it was measured, and over whole cells all day."""

    raw_db: float
    corrected_db: float
    raw_whole_db: float
    corrected_whole_db: float
    offset_error_db: float
    covered: float


def in_the_city(people: int, hours: int, seed: int, references: tuple[int, ...]) -> MapErrors:
    residents = populate(people, seed, reading_s=10)
    start = MONDAY + (24 - hours) // 2 * HOUR_S
    readings = from_city(residents, start, start + hours * HOUR_S)
    visits, track, city = visits_of(readings), readings.track, residents[0].city
    true_db = np.array([resident.microphone_offset_db for resident in residents])
    learned = learn(visits, {user: Standing(true_db[user]) for user in references}, MODEL)
    offset_db = _offsets(learned, people)
    offset_db[list(references)] = true_db[list(references)]

    cells, cell = np.unique(visits.cell, return_inverse=True)
    raw = _laeq(cell, visits.energy, visits.seconds)
    corrected = _laeq(cell, visits.energy / 10 ** (offset_db[visits.user] / 10), visits.seconds)
    field = 10 ** (city.level_db(track.lat, track.lon, track.time_ms / 1000) / 10)
    where = np.searchsorted(cells, cells_of(track.lat, track.lon, SETTINGS.map.resolution))
    measured = _laeq(where, field * track.duration_ms, track.duration_ms * 1.0)
    whole = _whole_cells(city, cells, start + HOUR_S * (np.arange(hours) + 0.5))
    errors = np.array([its.offset_db - true_db[user] for user, its in learned.items()])
    sd_db = np.array([its.sd_db for its in learned.values()])
    return MapErrors(
        *(_rms(shown - truth) for truth in (measured, whole) for shown in (raw, corrected)),
        _rms(errors),
        float(np.mean(np.abs(errors) <= 1.96 * sd_db)),
    )


def held_out(visits: Visits, unit: Ints) -> tuple[Ints, Floats, Floats]:
    """Each held-out visit's user, and its error against other people's map, raw and corrected."""
    fold = np.random.default_rng(0).integers(FOLDS, size=unit.max() + 1)[unit]
    rows = []
    for held in range(FOLDS):
        offset_db = _offsets(learn(visits.take(fold != held), {}, MODEL), visits.user.max() + 1)
        corrected = visits.energy / 10 ** (offset_db[visits.user] / 10)
        for row in np.flatnonzero(fold == held):
            same_cell = visits.cell == visits.cell[row]
            others = same_cell & (fold != held) & (visits.user != visits.user[row])
            if others.any():
                longer = visits.seconds[others].sum() / visits.seconds[row]
                ratios = [e[row] * longer / e[others].sum() for e in (visits.energy, corrected)]
                rows.append((visits.user[row], *(10 * np.log10(ratios))))
    user, raw, after = np.array(rows).T
    return user.astype(np.int64), raw, after


def _offsets(learned: Mapping[int, Offset], people: int) -> Floats:
    return np.array([learned[user].offset_db if user in learned else 0.0 for user in range(people)])


def _laeq(group: Ints, energy: Floats, seconds: Floats) -> Floats:
    return np.asarray(10 * np.log10(sums(group, energy) / sums(group, seconds)))


def _whole_cells(city: City, cells: Ints, times: Floats) -> Floats:
    finer = SETTINGS.map.resolution + 2
    points = [[h3.cell_to_latlng(p) for p in h3.cell_to_children(c, finer)] for c in cells.tolist()]
    lat, lon = np.array(points).T
    level_db = city.level_db(lat, lon, times[:, None, None])
    return np.asarray(10 * np.log10(np.mean(10 ** (level_db / 10), axis=(0, 1))))


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def report_city(people: int, hours: int, references: tuple[int, ...]) -> float:
    table = np.array([in_the_city(people, hours, seed, references) for seed in range(SEEDS)])
    mean, ratio = MapErrors(*table.mean(axis=0)), table[:, 1] / table[:, 0]
    kind = "walking" if references == WALKER else "fixed"
    print(
        f"{people} people, {hours} h, {len(references)} {kind} known: "
        f"RMSE {mean.raw_db:.1f} to {mean.corrected_db:.1f} dB, ratio {ratio.mean():.2f} "
        f"({ratio.min():.2f} to {ratio.max():.2f}); whole cells {mean.raw_whole_db:.1f} to "
        f"{mean.corrected_whole_db:.1f} dB; offsets off by {mean.offset_error_db:.1f} dB, "
        f"{mean.covered:.0%} within 1.96 sd"
    )
    return float(ratio.mean())


def report_recording(path: Path) -> None:
    visits = visits_of(from_table(path))
    learned = learn(visits, {}, MODEL)
    print(f"{len(visits.user)} visits; {len(learned)} of {len(set(visits.user))} people calibrated")
    user_day, _ = group_numbers(visits.user, visits.start // DAY_S)
    for name, unit in (("visits", np.arange(len(user_day))), ("a person's days", user_day)):
        user, raw, after = held_out(visits, unit)
        people, person = np.unique(user, return_inverse=True)
        drawn = np.random.default_rng(0).integers(len(people), size=(1000, len(people)))
        before, later = (sums(person, errors**2)[drawn].sum(axis=1) for errors in (raw, after))
        low, high = np.percentile(np.sqrt(later / before), [5, 95])
        print(
            f"holding out {name}: {len(raw)} visits, RMSE {_rms(raw):.1f} to {_rms(after):.1f} dB, "
            f"ratio {_rms(after) / _rms(raw):.2f} ({low:.2f} to {high:.2f})"
        )


def main() -> int:
    if sys.argv[1:]:
        report_recording(Path(sys.argv[1]))
        return 0
    ratio = report_city(50, 24, WALKER)
    print(f"  (target: a ratio of at most {MOST_RMSE_RATIO})")
    for case in ((50, 24, FIXED_METER), (50, 24, FIVE_METERS), (20, 4, WALKER), (10, 2, WALKER)):
        report_city(*case)
    return 0 if ratio <= MOST_RMSE_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
