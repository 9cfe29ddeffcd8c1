"""Fit 10,000 devices' offsets and every cell's level to a month of visits, beside the last release.

It needs a git checkout. The release, which learns only offsets, and today's fit with and without
streets run at the same time on copies of one store.
"""

import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import h3.api.basic_int as h3
import numpy as np
from sqlalchemy import Connection

from benchmarks.checkouts import RELEASED, TODAY, Worker, released
from benchmarks.inputs.traffic import street_grid
from hubbub.units import DAY_S
from provider.close import draft
from provider.rules.arrays import Floats
from provider.rules.map.visits import Visits
from provider.rules.rewards.cost import Profile
from provider.store.devices import device_corrections
from provider.store.ledger import stored_slots
from provider.store.map import streets
from provider.store.people import users
from provider.trial.folder import Trial
from tests.support.in_memory import NOON

DEVICES, DAYS, VISITS_PER_DAY, CELLS, CELLS_PER_DEVICE = 10_000, 30, 10, 10_000, 100
MOST_MEGABYTES, MOST_CPU = 500, 1.5
MONDAY = NOON - DAY_S // 2
_MIDDLE = h3.latlng_to_cell(45.76, 4.83, 10)
_CORNER = np.subtract(h3.cell_to_local_ij(_MIDDLE, _MIDDLE), round(CELLS**0.5) // 2)
CELL_IDS = np.array(
    [h3.local_ij_to_cell(_MIDDLE, *(_CORNER + divmod(n, round(CELLS**0.5)))) for n in range(CELLS)]
)


class Month:
    """Devices that each roam a district of their own, in a city of overlapping districts."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self.offset_db: Floats = self._rng.normal(0, 7, DEVICES + 1)
        self.street_db = street_grid().in_cells(CELL_IDS)
        self._cell_db = np.nan_to_num(self.street_db, nan=50) + self._rng.normal(8, 5, CELLS)
        self._home = self._rng.integers(CELLS, size=DEVICES + 1)

    def visits(self, start: int, span_s: int, each: int) -> Visits:
        user = np.repeat(np.arange(1, DEVICES + 1), each)
        side = round(CELLS_PER_DEVICE**0.5)
        east, north = self._rng.integers(side, size=(2, len(user)))
        cell = (self._home[user] + east + north * round(CELLS**0.5)) % CELLS
        begins = start + 900 * self._rng.integers(span_s // 900, size=len(user))
        level = self._cell_db[cell] + self.offset_db[user] + self._rng.normal(0, 4, len(user))
        seconds = np.full(len(user), 60.0)
        return Visits(
            user=user,
            cell=CELL_IDS[cell],
            start=begins,
            readings=seconds.astype(np.int64),
            covered_s=seconds,
            placed_s=seconds,
            seconds=seconds,
            energy=seconds * 10 ** (level / 10),
            street_energy=np.full(len(user), np.nan),
            level_sum=seconds * level,
            histogram=np.full(len(user), b"", object),
        )


def store_quickly(connection: Connection, slot: int, visits: Visits) -> None:
    columns = visits.take(np.lexsort((visits.start, visits.cell, visits.user))).columns()
    names = ", ".join("user_id" if name == "user" else name for name in columns)
    rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
    values = f"{slot}{', ?' * len(columns)}"
    connection.exec_driver_sql(
        f"INSERT OR IGNORE INTO visits (slot, {names}) VALUES ({values})", rows
    )


def with_streets(folder: Path, month: Month) -> None:
    """Each visit is given the streets' level in its cell."""
    power = np.nan_to_num(10 ** (month.street_db / 10))
    with Trial.open(folder) as trial:
        streets.replace(trial.database, street_grid())
        with trial.database.write() as connection:
            run = connection.exec_driver_sql
            run("CREATE TEMP TABLE powers (place INTEGER PRIMARY KEY, power)")
            rows = list(zip(CELL_IDS.tolist(), power.tolist(), strict=True))
            run("INSERT INTO powers VALUES (?, ?)", rows)
            run("UPDATE visits SET street_energy = seconds * power FROM powers WHERE place = cell")


def offsets_error(folder: Path, month: Month) -> float:
    with Trial.open(folder) as trial, trial.database.read() as connection:
        known = device_corrections.everyone(connection)
    errors = [its.offset_db - month.offset_db[user] for user, its in known.items() if its.learned]
    return float(np.sqrt(np.mean(np.square(errors))))


def main() -> int:
    month, runs = Month(), (RELEASED, "without streets", "with streets")
    with tempfile.TemporaryDirectory() as name, released() as old, ExitStack() as stack:
        folders = {run: Path(name, run) for run in runs}
        Trial.create(folder := folders["without streets"])
        with Trial.open(folder) as trial:
            slot = draft.blank_slot(MONDAY + DAYS * DAY_S, trial.settings)
            with trial.database.write() as connection:
                users.add(connection, {f"u{n}": (Profile(), None) for n in range(DEVICES)})
                device_corrections.overrule(connection, 1, {"known_offset_db": month.offset_db[1]})
                for day in range(MONDAY, slot.start, DAY_S):
                    store_quickly(connection, day, month.visits(day, DAY_S, VISITS_PER_DAY))
                stored_slots.begin_slot(connection, slot)
        for run in runs[::2]:
            shutil.copytree(folder, folders[run])
        with_streets(folders["with streets"], month)
        workers = {}
        for run in runs:
            checkout = old if run == RELEASED else TODAY
            workers[run] = stack.enter_context(
                Worker(checkout, "fit", folders[run], f"{slot.start}")
            )
            workers[run].begin_round()
        figures = {run: worker.figures() for run, worker in workers.items()}
        print(f"{DEVICES:,} devices, {DEVICES * DAYS * VISITS_PER_DAY:,} visits")
        met = True
        for run, its in figures.items():
            error_db = offsets_error(folders[run], month)
            ratio = (its["offsets_s"] + its["levels_s"]) / figures[RELEASED]["offsets_s"]
            print(
                f"{run}: {its['offsets_s']:.0f} s of CPU for the offsets and {its['levels_s']:.0f} "
                f"for the levels, ratio {ratio:.2f} (target: at most {MOST_CPU})\n"
                f"  {its['megabytes']:.0f} MB (target: at most {MOST_MEGABYTES}), "
                f"offsets off by {error_db:.2f} dB"
            )
            met &= ratio <= MOST_CPU and its["megabytes"] <= MOST_MEGABYTES
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
