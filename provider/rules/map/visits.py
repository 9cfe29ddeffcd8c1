"""Running sums over one user's readings in one cell and quarter of an hour.

Valuation and the map both work from visits, so neither ever scans readings.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import h3.api.basic_int as h3
import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import PERIOD_OF_HOUR, to_energy
from provider.rules.arrays import Flags, Floats, Ints, group_numbers, runs, sums
from provider.rules.cells import cells_of
from provider.rules.map.streets import BACKGROUND_DB, Streets
from provider.rules.readings.tracks import Track

# Every time zone is a whole number of these from UTC, so a visit lies in one local hour.
VISIT_S = 900
# A fix this good is as good as any for placing a reading in a cell.
GOOD_FIX_M = 10
# Sparse, so that two histograms are added by joining them.
HISTOGRAM = np.dtype([("decibels_x10", "<u2"), ("seconds", "<f4")])
# In place of a slot, for readings that were imported and so earn in none. Each of `imports` has a
# number below this, and those from before that list was kept have this one.
IMPORTED = -1
_LEVEL_BITS = 11


Histograms = NDArray[np.object_]
_KINDS = {Ints: np.int64, Floats: np.float64, Flags: np.bool_, Histograms: np.object_}

# The columns that tell one stored visit from another, those that the map adds up, and both.
KEY = ("slot", "user", "cell", "start")
SUMMED = ("covered_s", "placed_s", "seconds", "energy", "street_energy", "histogram")
MAPPED = (*KEY, *SUMMED)


class Visits:
    """A table with an array for each column, and only the columns that were made or read.

    Asking for any other raises AttributeError.
    """

    slot: Ints  # in which the visit was stored, and so earns
    user: Ints
    cell: Ints
    start: Ints
    readings: Ints
    covered_s: Floats  # counts a second once, however many readings overlap it
    placed_s: Floats  # `covered_s`, discounted for poor fixes
    seconds: Floats  # this and the sums after it weigh each reading by its duration
    energy: Floats
    street_energy: Floats  # `energy` if the streets' level had been heard; NaN if not known
    level_sum: Floats
    histogram: Histograms  # each is the bytes of an array of `HISTOGRAM`
    on_map: Flags  # false for a visit that is wholly set aside
    earning: Flags  # false for a visit that was credited at an earlier close

    def __init__(self, **columns: NDArray[Any]) -> None:
        if unknown := columns.keys() - _DTYPES.keys():
            raise TypeError(f"visits have no column {min(unknown)}")
        vars(self).update(columns)

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]], names: Sequence[str] = MAPPED) -> Self:
        """From rows with a value for each of `names`. None becomes NaN."""
        return cls.of_columns(zip(*rows, strict=True) if rows else [()] * len(names), names)

    @classmethod
    def of_columns(cls, columns: Iterable[Sequence[Any]], names: Sequence[str]) -> Self:
        named = zip(names, columns, strict=True)
        return cls(**{name: np.array(column, _DTYPES[name]) for name, column in named})

    @classmethod
    def empty(cls) -> Self:
        return cls.of([])

    @classmethod
    def join(cls, parts: Iterable["Visits"]) -> Self:
        """With the columns of the first part, which the others must have."""
        tables = [vars(part) for part in parts] or [vars(cls.empty())]
        return cls(**{name: np.concatenate([each[name] for each in tables]) for name in tables[0]})

    def columns(self) -> dict[str, NDArray[Any]]:
        return dict(vars(self))

    def take(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def replace(self, **columns: NDArray[Any]) -> Self:
        return type(self)(**vars(self) | columns)

    def street_power(self) -> Floats:
        """`street_energy` for each second, or NaN where the streets say nothing."""
        power = np.maximum(self.street_energy / self.seconds, to_energy(BACKGROUND_DB))
        return np.where(self.street_energy > 0, power, np.nan)

    def hold(self, user: int, track: Track, resolution: int, slot_s: int) -> Flags:
        """Whether each of a user's readings is in one of these visits."""
        own, cell = self.user == user, cells_of(track.lat, track.lon, resolution)
        start = visit_starts(track.time_ms, slot_s)
        key, _ = group_numbers(np.append(cell, self.cell[own]), np.append(start, self.start[own]))
        return np.isin(key[: len(cell)], key[len(cell) :])

    def stored_in(self, slot: int) -> Self:
        """New visits as the map would read them back."""
        columns = vars(self) | {"slot": np.full(len(self.user), slot)}
        return type(self)(**{name: columns[name] for name in MAPPED})


_DTYPES = {name: _KINDS[kind] for name, kind in Visits.__annotations__.items()}


class Archived(NamedTuple):
    """`energy` and `histogram` are corrected and weighed by trust; `seconds` are as measured.

    `median_db` is the middle one of the people's levels, each less how far the streets put their
    path above the cell's mean. It is NaN in a row that an earlier release stored.
    """

    start: Ints
    cell: Ints
    contributors: Ints
    seconds: Floats
    energy: Floats
    precision: Floats
    histogram: Histograms
    median_db: Floats


def visit_starts(time_ms: Ints, slot_s: int) -> Ints:
    second = time_ms // 1000
    return np.maximum(second // VISIT_S * VISIT_S, second // slot_s * slot_s)


def sum_visits(
    user: Ints,
    track: Track,
    covered_s: Floats,
    resolution: int,
    slot_s: int,
    streets: Streets | None = None,
) -> Visits:
    cell = cells_of(track.lat, track.lon, resolution)
    start = visit_starts(track.time_ms, slot_s)
    # Neighbours on a track mostly share a visit, so only the first of each run is sorted.
    starts, stops = runs(user, cell, start)
    number, first = group_numbers(user[starts], cell[starts], start[starts])
    visit, sample = np.repeat(number, stops - starts), starts[first]
    seconds, level = track.duration_ms / 1000, track.laeq_db
    return Visits(
        user=user[sample],
        cell=cell[sample],
        start=start[sample],
        readings=np.bincount(visit),
        covered_s=sums(visit, covered_s),
        placed_s=sums(visit, covered_s * fix_weight(track.accuracy_m, resolution)),
        seconds=sums(visit, seconds),
        energy=sums(visit, seconds * to_energy(level)),
        street_energy=sums(visit, seconds * streets.energy(track.lat, track.lon))
        if streets
        else np.full(len(sample), np.nan),
        level_sum=sums(visit, seconds * level),
        histogram=_histograms(visit, level, seconds),
    )


def periods_of(start: Ints, time_zone: str) -> Ints:
    """Day, evening or night, by the local clock."""
    starts, zone = np.unique(start), ZoneInfo(time_zone)
    periods = [PERIOD_OF_HOUR[datetime.fromtimestamp(each, zone).hour] for each in starts.tolist()]
    return np.array(periods, np.int64)[starts.searchsorted(start)]


def fix_weight(accuracy_m: Floats, resolution: int) -> Floats:
    """Roughly the chance that a reading was taken in the cell that it is put in."""
    edge_m: float = h3.average_hexagon_edge_length(resolution, "m")
    excess_m = np.fmax(0, accuracy_m - GOOD_FIX_M)
    return np.asarray(1 / (1 + (excess_m / edge_m) ** 2))


def _histograms(visit: Ints, level: Floats, seconds: Floats) -> Histograms:
    keys = visit << _LEVEL_BITS | np.rint(level * 10).astype(np.int64)
    bar, row = group_numbers(keys)
    keys, bars = keys[row], np.empty(len(row), HISTOGRAM)
    bars["decibels_x10"], bars["seconds"] = keys & (1 << _LEVEL_BITS) - 1, sums(bar, seconds)
    packed, size = bars.tobytes(), HISTOGRAM.itemsize
    starts, stops = runs(keys >> _LEVEL_BITS)
    ends = zip(starts.tolist(), stops.tolist(), strict=True)
    return np.array([packed[a * size : b * size] for a, b in ends], object)
