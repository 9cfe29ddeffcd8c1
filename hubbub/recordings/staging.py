"""One file's rows, held on disk until all of it has been read.

So a file that turns out broken or ambiguous stores nothing, and rows in any order come out by
device and time, in memory that does not grow with the file.
"""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import groupby, islice
from operator import itemgetter
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.errors import HubbubError
from hubbub.lists import some

_NAMES_SHOWN = 12

# In degrees: some 50 m, and some 15 m a second.
_STILL, _RUSHED_PER_S = 5e-4, 1.4e-4
_NO_BAD_FIX = "ifnull(max(abs(lat), abs(lon)), 1) BETWEEN 1e-9 AND 360"

_Number = float | None
# Line, device, time if the day is first, time if the month is, lat, lon, accuracy_m, laeq_db,
# duration_s, the fix's time less the reading's, gain_db, and whether it is indoors.
Row = tuple[
    int, str, float, float, _Number, _Number, _Number, _Number, _Number, _Number, _Number, bool
]


@dataclass
class HowRead:
    """How a file was read, so that whoever imports it can check.

    `columns` maps a reading's fields to the file's titles. `zone` and `row_length` give a
    value and its reason in words, and are empty where no row needed one. `not_kept` has, as
    it is to be shown, each thing in the file that is not stored.
    """

    format: str = "table"
    columns: dict[str, str] = field(default_factory=dict)
    zone: str = ""
    row_length: str = ""
    stamped_at: Literal["start", "end"] = "start"
    not_kept: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        columns = ", ".join(f"{name} from {title!r}" for name, title in self.columns.items())
        said = {
            "read as": f"{self.format}, with {columns}" if columns else self.format,
            "time zone": self.zone,
            "a row lasts": self.row_length
            and f"{self.row_length}; its time is its {self.stamped_at}",
            "not kept": some(self.not_kept, _NAMES_SHOWN),
        }
        return [f"{what}: {text}" for what, text in said.items() if text]


def quoted(text: str) -> str:
    """Some of a file's own text, safe to print."""
    return repr(text[:60])


class Piece(NamedTuple):
    """Some of one device's rows, in order of time. NaN marks an absent field."""

    line: NDArray[np.float64]
    time: NDArray[np.float64]
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    accuracy_m: NDArray[np.float64]
    laeq_db: NDArray[np.float64]
    duration_s: NDArray[np.float64]
    fix_time: NDArray[np.float64]
    gain_db: NDArray[np.float64]
    indoor: NDArray[np.float64]


class TrackTags(NamedTuple):
    """What its recorder said of a whole track. `time` has that of each row."""

    device: str
    time: NDArray[np.float64]
    tags: tuple[str, ...]
    pleasantness: float | None


@dataclass
class StagedReadings:
    """`device` is the file's own name for a recorder, or "" where it gives none.

    `row_s` is the length of a row where the format has one; otherwise the spacing may tell.
    `first_row_lead_s` is how long after the measurement began its first row is stamped.
    `timing` is done to each device's pieces on their way out.
    `how` and `notes` are for the user, and are whole once every piece has been taken.
    """

    _store: sqlite3.Connection
    count: int = 0
    month_first: bool = False
    row_s: float | None = None
    lines_are: str = "row"
    notes: list[str] = field(default_factory=list)
    how: HowRead = field(default_factory=HowRead)
    flags_used: set[str] = field(default_factory=set)
    first_row_lead_s: float | None = None
    timing: Callable[[Iterator[Piece]], Iterator[Piece]] = iter
    tagged: list[TrackTags] = field(default_factory=list)
    _noted: dict[str, int] = field(default_factory=dict)

    def note(self, kind: str, text: str, *, replace: bool = False) -> None:
        """Of each kind, the user is told once."""
        if kind not in self._noted:
            self._noted[kind] = len(self.notes)
            self.notes.append(text)
        elif replace:
            self.notes[self._noted[kind]] = text

    def add(self, rows: Iterable[Row]) -> None:
        insert = "INSERT INTO staged VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        self.count += self._store.executemany(insert, rows).rowcount

    def has_positions(self) -> bool:
        query = "SELECT 1 FROM staged WHERE lat NOT NULL AND lon NOT NULL LIMIT 1"
        return self._store.execute(query).fetchone() is not None

    def lacks_a_duration(self) -> bool:
        query = "SELECT 1 FROM staged WHERE duration IS NULL LIMIT 1"
        return self._store.execute(query).fetchone() is not None

    def far_from_degrees(self) -> tuple[float, float] | None:
        """A position in the thousands, if the file has such and none that could be degrees."""
        query = "SELECT lat, lon FROM staged WHERE max(abs(lat), abs(lon)) BETWEEN ? AND ? LIMIT 1"
        if self._store.execute(query, (1e-9, 360)).fetchone():
            return None
        place: tuple[float, float] | None = self._store.execute(query, (1000, 1e10)).fetchone()
        return place

    def devices_stand_apart(self) -> bool:
        """Whether most stand still, and no one meter could have been carried between them."""
        count, rows, still = self._store.execute(
            "SELECT count(*), total(rows), total(ifnull(spread, 0) <= ?) "
            "FROM (SELECT count(*) AS rows, "
            "max(lat) - min(lat) + max(lon) - min(lon) AS spread FROM staged "
            f"WHERE {_NO_BAD_FIX} AND device != '' GROUP BY device)",
            (_STILL,),
        ).fetchone()
        if count < 2 or rows < 2 * count or still <= count / 2:
            return False
        time = "month_first" if self.month_first else "day_first"
        query = (
            f"SELECT 1 FROM (SELECT device != lag(device) OVER w AS changes, {time} - lag({time}) "
            "OVER w AS gap, max(abs(lat - lag(lat) OVER w), abs(lon - lag(lon) OVER w)) AS far "
            f"FROM staged WHERE {_NO_BAD_FIX} WINDOW w AS (ORDER BY {time})) "
            "WHERE changes AND (gap = 0 OR far > gap * ?) LIMIT 1"
        )
        return self._store.execute(query, (_RUSHED_PER_S,)).fetchone() is not None

    def merge_devices(self) -> int:
        """Returns how many had names."""
        query = "SELECT count(DISTINCT device) FROM staged WHERE device != ''"
        count: int = self._store.execute(query).fetchone()[0]
        self._store.execute("UPDATE staged SET device = ''")
        return count

    def place(self, lat: float, lon: float) -> None:
        self._store.execute("UPDATE staged SET lat = ?, lon = ?", (lat, lon))

    def pieces(self, size: int) -> Iterator[tuple[str, Piece]]:
        """Of two rows with one device and time, the earlier line comes first."""
        time = "month_first" if self.month_first else "day_first"
        rows = self._store.execute(
            f"SELECT device, line, {time}, lat, lon, accuracy, level, duration, {time} + fix_lead, "
            f"gain, indoor FROM staged ORDER BY device, {time} NULLS LAST, line"
        )
        for device, its in groupby(rows, itemgetter(0)):
            for piece in self.timing(_in_pieces(its, size)):
                yield device, piece


def _in_pieces(rows: Iterator[tuple[object, ...]], size: int) -> Iterator[Piece]:
    while some := [row[1:] for row in islice(rows, size)]:
        yield Piece._make(np.array(some, np.float64).T)


@contextmanager
def open_stage() -> Iterator[StagedReadings]:
    """With no name, SQLite makes a private file that is gone even if the process is killed."""
    try:
        with closing(sqlite3.connect("")) as store:
            store.execute(
                "CREATE TABLE staged (line, device, day_first, month_first, lat, lon, accuracy, "
                "level, duration, fix_lead, gain, indoor)"
            )
            yield StagedReadings(store)
    except sqlite3.OperationalError as error:
        raise HubbubError(
            f"cannot hold the rows in a temporary file: {error}; free some disk, or set TMPDIR"
        ) from error
