"""Calibration on real tracks, with whole days held out.

Give it a table of readings and a file of streets. The model was chosen on the errors of every other
person, in order of name.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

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

AGREEING = 0.90, 0.98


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


def report(user: Ints, raw_db: Floats, corrected_db: Floats, whose: Ints, agree: Flags) -> bool:
    for name, halves in (("chosen on", [0]), ("confirmed on", [1]), ("everyone", [0, 1])):
        rows, agreed = np.isin(user % 2, halves), agree[np.isin(whose % 2, halves)].mean()
        raw, corrected = (np.sqrt(np.mean(errors[rows] ** 2)) for errors in (raw_db, corrected_db))
        print(
            f"  {name} ({len(np.unique(user[rows]))} people): RMSE {raw:.2f} dB raw and "
            f"{corrected:.2f} corrected; {agreed:.1%} of offsets agree"
        )
    print(f"  (target: {AGREEING[0]:.0%} to {AGREEING[1]:.0%} agree)")
    return bool(corrected < raw and AGREEING[0] <= agreed <= AGREEING[1])


def main(readings: Path, streets: Path) -> int:
    visits, gain, outdoors = read(readings, streets_in(streets))
    bare = visits.replace(street_energy=visits.street_energy * np.nan)
    day = group_numbers(visits.user, visits.start // DAY_S)[0]
    device = group_numbers(visits.user, gain)[0]
    raw = Method(lambda *_: {}, bare, visits.user, outdoors | True)
    (user, raw_db), met = raw.errors(day, outdoors), True
    for name, given in (("Without streets", bare), ("With streets", visits)):
        print(name)
        new = Method(learn, given, device, outdoors)
        met &= report(user, raw_db, new.errors(day, outdoors)[1], *new.agreement(day))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
