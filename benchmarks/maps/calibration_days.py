"""Calibration on real tracks with whole days held out, against the last release's.

Run `python -m benchmarks.maps.calibration_days READINGS STREETS` in a git checkout. The model was
chosen on the errors of every other person, in order of name.
"""

import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.checkouts import released
from benchmarks.inputs.recorded import SETTINGS, from_table, streets_in, visits_of
from benchmarks.maps.calibration import DAY_S, FOLDS, MODEL, SEEDS
from hubbub.tables.header import Column
from hubbub.tables.reading import open_table
from provider.rules.arrays import Flags, Floats, Ints, group_numbers, sums
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import learn
from provider.rules.devices.standing import Offset
from provider.rules.map.streets import Streets
from provider.rules.map.visits import VISIT_S, Visits

MOST_RATIO, AGREEING = 1, (0.90, 0.98)


class Method:
    """A fit, the device that it takes each visit for, and the visits that it uses."""

    def __init__(self, fit: Callable[..., Any], visits: Visits, device: Ints, used: Flags) -> None:
        self._fit, self.visits, self.device, self.used = fit, visits, device, used

    def offsets(self, rows: Flags) -> dict[int, Offset]:
        visits = self.visits.replace(user=self.device).take(rows & self.used)
        return dict(self._fit(visits, {}, MODEL))

    def errors(self, day: Ints, outdoors: Flags) -> tuple[Ints, Floats]:
        """The user of each held-out outdoor visit, and its error against other people's map."""
        visits, found = self.visits, []
        for seed in range(SEEDS):
            fold = np.random.default_rng(seed).integers(FOLDS, size=day.max() + 1)[day]
            for held in range(FOLDS):
                learned = self.offsets(fold != held)
                offset_db = np.array(
                    [learned[d].offset_db if d in learned else 0 for d in self.device]
                )
                energy = visits.energy / 10 ** (offset_db / 10)
                for row in np.flatnonzero((fold == held) & outdoors):
                    others = (visits.cell == visits.cell[row]) & (visits.user != visits.user[row])
                    others &= (fold != held) & self.used
                    if (others & outdoors).any():
                        theirs = energy[others].sum() / visits.seconds[others].sum()
                        ratio = energy[row] / visits.seconds[row] / theirs
                        found.append((visits.user[row], 10 * np.log10(ratio)))
        user, error_db = np.array(found).T
        return user.astype(np.int64), error_db

    def agreement(self, day: Ints) -> tuple[Ints, Flags]:
        """For each pair of offsets from different days: its user, and whether they agree."""
        owner, found = dict(zip(self.device.tolist(), self.visits.user, strict=True)), []
        for seed in range(SEEDS):
            half = (np.random.default_rng(seed).random(day.max() + 1) < 0.5)[day]
            one, other = self.offsets(half), self.offsets(~half)
            for device in one.keys() & other.keys():
                a, b = one[device], other[device]
                agree = abs(a.offset_db - b.offset_db) <= 1.96 * np.hypot(a.sd_db, b.sd_db)
                found.append((owner[device], agree))
        user, agreed = np.array(found).T
        return user, agreed > 0


def read(path: Path, streets: Streets) -> tuple[Visits, Ints, Flags]:
    """The visits, each one's gain in tenths of a decibel, and whether it is outdoors."""
    with open_table(path, [Column("gain_db"), Column("indoor")]) as table:
        tags = np.array([[float(cell or 0) for cell in row] for row in table.rows()])
    admitted = from_table(path)
    gain_db, indoor = tags[admitted.rows].T
    track = admitted.track
    cell = cells_of(track.lat, track.lon, SETTINGS.map.resolution)
    visit, row = group_numbers(admitted.user, cell, track.time_ms // (1000 * VISIT_S))
    gain = np.rint(gain_db[row] * 10).astype(np.int64)
    return visits_of(admitted, streets), gain, sums(visit, indoor) == 0


def _released_fit() -> Callable[..., Any]:
    with released() as checkout:
        names = runpy.run_path(str(checkout / "provider/rules/calibration.py"))
    table = names["Levels"]
    return lambda visits, *more: names["learn"](
        table._make(getattr(visits, name) for name in table._fields), *more
    )


def report(user: Ints, errors_db: list[Floats], pairs: list[tuple[Ints, Flags]]) -> bool:
    """The errors are raw, released and today's, and the pairs are of the last two."""
    for name, halves in (("chosen on", [0]), ("confirmed on", [1]), ("everyone", [0, 1])):
        rows = np.isin(user % 2, halves)
        rms = [np.sqrt(np.mean(errors[rows] ** 2)) for errors in errors_db]
        before, agreed = (agree[np.isin(whose % 2, halves)].mean() for whose, agree in pairs)
        people, person = np.unique(user[rows], return_inverse=True)
        drawn = np.random.default_rng(0).integers(len(people), size=(1000, len(people)))
        was, now = (sums(person, e[rows] ** 2)[drawn].sum(axis=1) for e in errors_db[1:])
        low, high = np.percentile(np.sqrt(now / was), [5, 95])
        print(
            f"  {name} ({len(people)} people): RMSE {rms[0]:.2f} dB raw, {rms[1]:.2f} released, "
            f"{rms[2]:.2f} now; ratio {rms[2] / rms[1]:.3f} ({low:.2f} to {high:.2f}); "
            f"agreeing {before:.1%} released, {agreed:.1%} now"
        )
    print(
        f"  (targets: a ratio of at most {MOST_RATIO}, and {AGREEING[0]:.0%} to {AGREEING[1]:.0%})"
    )
    return bool(round(rms[2] / rms[1], 2) <= MOST_RATIO and AGREEING[0] <= agreed <= AGREEING[1])


def main(readings: Path, streets: Path) -> int:
    visits, gain, outdoors = read(readings, streets_in(streets))
    bare = visits.replace(street_energy=visits.street_energy * np.nan)
    day = group_numbers(visits.user, visits.start // DAY_S)[0]
    device = group_numbers(visits.user, gain)[0]
    raw = Method(lambda *_: {}, bare, visits.user, outdoors | True)
    old = Method(_released_fit(), bare, device, outdoors)
    (user, raw_db), (_, old_db) = (method.errors(day, outdoors) for method in (raw, old))
    met, old_pairs = True, old.agreement(day)
    for name, given in (("Without streets", bare), ("With streets", visits)):
        print(name)
        new = Method(learn, given, device, outdoors)
        errors_db = [raw_db, old_db, new.errors(day, outdoors)[1]]
        met &= report(user, errors_db, [old_pairs, new.agreement(day)])
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
