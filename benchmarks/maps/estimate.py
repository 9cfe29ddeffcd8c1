"""How good the map's estimate is on real people, and how far one account can move it.

Run `python -m benchmarks.maps.estimate wild`, or `python -m benchmarks.maps.estimate real READINGS
[STREETS]`. The constants of the estimate were chosen on Rezé's first two folds, except the spread
within a cell, which was matched to all four.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.inputs.recorded import SETTINGS
from benchmarks.measuring import new_trial
from hubbub.units import DAY_S
from provider.noisemap.layers import stored_corrections
from provider.noisemap.scoring import predicted
from provider.rules.arrays import Floats
from provider.rules.devices.calibration import COLUMNS, learn
from provider.rules.devices.gains import Devices
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.skill import skill
from provider.rules.map.visits import Visits
from provider.rules.map.whole import WholeEstimate
from provider.store.readings import visits as stored_visits
from provider.trial.folder import Trial
from tests.support.servers.served import hubbub_json

MOST_RATIO = {"streets": 0.84, "reze": 0.98, "lyon": 1.02}
LEAST_ORDER, WITHIN, MOST_DIFFERING = 0.78, (0.85, 0.95), 0.08
MOST_CELL_DB, MOST_OFFSET_DB = 2, 1
HONEST, CELLS, CROWDS, NOON = 12, 30, 10, 1_797_854_400


def real(readings: Path, streets: Path | None = None) -> bool:
    met = True
    with new_trial({"clock": {"time_zone": "Europe/Paris"}}) as trial:
        for command, file in (("import", readings), ("streets", streets)):
            if file:
                hubbub_json(command, file.resolve(), "--dir", trial.folder)
                print(f"{readings.name}, with{'' if command == 'streets' else 'out'} streets")
                most = MOST_RATIO.get(command) or MOST_RATIO.get(readings.name[:4], 1)
                met &= _held_out(trial, most) & _odd_and_even_days(trial)
    return met


def _held_out(trial: Trial, most_ratio: float) -> bool:
    with trial.database.read() as connection:
        passes, held = predicted(connection, trial.settings, None, None)
    for name, folds in (("folds 1, 2", [0, 1]), ("folds 3, 4", [2, 3]), ("all", [0, 1, 2, 3])):
        found = skill(passes, held, held.is_measured & np.isin(held.fold, folds))
        assert found is not None
        own, streets = found.map, found.streets_alone
        print(
            f"  {name} ({found.people} people): {own.error_db:.2f} dB against "
            f"{found.no_map.error_db:.2f} with no map, ratio {own.ratio:.3f} ({own.ratio_low:.2f} "
            f"to {own.ratio_high:.2f}), {own.right_order:.1%} in order, "
            f"{found.within_interval:.1%} within the 90% interval"
            + (
                f"; streets alone {streets.error_db:.2f}, {streets.right_order:.1%}"
                if streets
                else ""
            )
        )
    print(
        f"  (targets: a ratio of at most {most_ratio}, {WITHIN[0]:.0%} to {WITHIN[1]:.0%} within"
        + (f", below the streets alone, {LEAST_ORDER:.0%} in order)" if streets else ")")
    )
    beats_streets = not streets or (
        own.error_db < streets.error_db and (own.right_order or 0) >= LEAST_ORDER
    )
    return (
        own.ratio <= most_ratio
        and WITHIN[0] <= found.within_interval <= WITHIN[1]
        and beats_streets
    )


def _odd_and_even_days(trial: Trial) -> bool:
    with trial.database.read() as connection:
        visits = stored_visits.within(connection, None, None, COLUMNS)
        corrections = stored_corrections(connection, trial.settings)
    halves = [visits.take(visits.start // DAY_S % 2 == odd) for odd in (0, 1)]
    cells = np.intersect1d(halves[0].cell, halves[1].cell)
    one, other = (_whole(half, corrections).in_cells(cells) for half in halves)
    apart = (one.level_db - other.level_db) / np.hypot(one.sd_db, other.sd_db)
    share = np.mean(np.abs(apart[:, ALL_HOURS]) > 1.96)
    print(
        f"  {share:.1%} of {len(cells)} cells differ between odd and even days at the 95% level "
        f"(target: at most {MOST_DIFFERING:.0%})"
    )
    return bool(share <= MOST_DIFFERING)


def _whole(visits: Visits, corrections: Corrections) -> WholeEstimate:
    return WholeEstimate(corrections.heard(visits).merged(), corrections, SETTINGS.map.resolution)


def moves(seed: int, phones_sd_db: float) -> Iterator[tuple[float, float]]:
    """How far each of one account's tricks moves any cell, and any honest offset."""
    random = np.random.default_rng(seed)
    true_db = random.normal(62, 5, CELLS)

    def walk(user: int, level_db: Floats, seconds: float, hour: int) -> Visits:
        each = np.full(CELLS, float(seconds))
        return Visits(
            user=np.full(CELLS, user),
            cell=np.arange(CELLS),
            start=np.full(CELLS, NOON + 3600 * hour),
            placed_s=each,
            seconds=each,
            energy=each * 10 ** (level_db.clip(10, 140) / 10),
            street_energy=each * np.nan,
        )

    def fitted(visits: Visits) -> tuple[Floats, Floats]:
        learned = learn(visits, {}, SETTINGS.contribution)
        found = _whole(visits, Corrections(Devices({}).users(learned), SETTINGS))
        offset_db = np.array([learned[user].offset_db for user in range(HONEST)])
        return found.in_cells(np.arange(CELLS)).level_db[:, ALL_HOURS], offset_db

    honest = Visits.join(
        walk(user, true_db + offset_db + random.normal(0, 4, CELLS), 60, 24 * user + user % 6)
        for user, offset_db in enumerate(random.normal(0, phones_sd_db, HONEST))
    )
    before = fitted(honest)
    for by_db in (-60, -20, -12, -7, 7, 12, 20, 80):
        for where in (np.ones(CELLS), np.arange(CELLS) == 0, np.arange(CELLS) % 2):
            for seconds, hours in ((30, 1), (3600, 24)):
                tricks = (walk(HONEST, true_db + by_db * where, seconds, at) for at in range(hours))
                after = fitted(Visits.join([honest, *tricks]))
                cell_db, offset_db = (
                    np.abs(a - b).max() for a, b in zip(after, before, strict=True)
                )
                yield float(cell_db), float(offset_db)


def wild() -> bool:
    met = True
    for phones_sd_db in (4, 7):
        worst = np.array(
            [np.max(list(moves(seed, phones_sd_db)), axis=0) for seed in range(CROWDS)]
        )
        over = (worst > (MOST_CELL_DB, MOST_OFFSET_DB)).sum(axis=0)
        print(
            f"{CROWDS} crowds of {HONEST}, whose phones differ by {phones_sd_db} dB: at worst, it"
        )
        for at, (what, most) in enumerate(
            (("a cell", MOST_CELL_DB), ("an offset", MOST_OFFSET_DB))
        ):
            print(
                f"  moves {what} by {np.median(worst[:, at]):.2f} dB in the median crowd, and at "
                f"most {worst[:, at].max():.2f}; {over[at]} are over the target of {most}"
            )
        met &= not over.any()
    return met


if __name__ == "__main__":
    sys.exit(not (wild() if sys.argv[1:] == ["wild"] else real(*map(Path, sys.argv[2:]))))
