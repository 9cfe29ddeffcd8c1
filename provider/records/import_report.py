"""What became of an imported file: its counts, what is odd about its rows, or why none went in."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
from sqlalchemy import Connection

from hubbub.acoustics.levels import mean_level, to_energy
from hubbub.clock import GPS_ROLLOVER_S
from hubbub.protocol.messages import MAX_DURATION_S
from hubbub.recordings.staging import HowRead, Piece
from hubbub.units import DAY_S
from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.map.visits import IMPORTED
from provider.rules.readings.tracks import Track
from provider.rules.readings.validation import (
    MAX_FIX_AGE_S,
    MAX_LEVEL_DB,
    MIN_LEVEL_DB,
    OUTCOMES,
    Columns,
    Limits,
    Verdict,
)
from provider.store.imports import import_runs
from provider.store.readings import blocks

# In place of `Verdict.DUPLICATE`, for a row that has a stored reading's time but not its values.
DIFFERENT = -1
_LINES_SHOWN = 5
# One recorder's files may be rounded differently: to a tenth of a decibel, or to about a metre.
SAME_LEVEL_DB, _SAME_PLACE_DEGREES = 0.06, 1e-5


@dataclass
class Summary:
    """Of some readings. `bbox` is west, south, east and north, and `laeq_db` their energy mean."""

    start: float
    end: float
    seconds: float
    laeq_db: float
    bbox: tuple[float, float, float, float]

    @classmethod
    def of(cls, readings: Columns, earlier: "Summary | None") -> "Summary | None":
        time, lat, lon, _, level, duration_s, _ = readings
        if not len(time):
            return earlier
        seconds, energy = float(duration_s.sum()), float(duration_s @ to_energy(level))
        time = np.append(time, time + duration_s)
        if earlier:
            seconds += earlier.seconds
            energy += earlier.seconds * to_energy(earlier.laeq_db)
            time = np.append(time, (earlier.start, earlier.end))
            lon, lat = np.append(lon, earlier.bbox[::2]), np.append(lat, earlier.bbox[1::2])
        return cls(
            start=float(time.min()),
            end=float(time.max()),
            seconds=seconds,
            laeq_db=float(mean_level(energy, seconds)),
            bbox=(float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max())),
        )

    def lines(self) -> list[str]:
        west, south, east, north = self.bbox
        corners = dict.fromkeys((place(south, west), place(north, east)))
        return [
            f"span: {moment(self.start)} to {moment(self.end)}",
            f"place: {' to '.join(corners)}",
            f"mean level: {self.laeq_db:.2f} dB(A) over {round(self.seconds, 3):,.12g} s",
        ]


@dataclass
class ImportReport:
    """What became of one file. With an `error`, nothing of it was stored.

    `first_lines` has each reason's first rows, or features where `lines_are` says so. `summary` is
    of the accepted rows, or with none of those that were passed over as already stored. `tagged`
    and `rated` count tracks.
    """

    file: str
    accepted: int = 0
    in_vehicle: int = 0
    indoors: int = 0
    duplicate: int = 0
    different: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    first_lines: dict[str, list[int]] = field(default_factory=dict)
    lines_are: str = "row"
    users: list[str] = field(default_factory=list)
    read_as: HowRead | None = None
    summary: Summary | None = None
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    tagged: int = 0
    rated: int = 0

    def count(self, verdicts: Ints, lines: Floats, readings: Columns) -> None:
        accepted = verdicts == Verdict.ACCEPTED
        if accepted.any() and not self.accepted:
            self.summary = None
        self.accepted += int(accepted.sum())
        shown = accepted if self.accepted else verdicts <= Verdict.DUPLICATE
        self.summary = Summary.of(Columns._make(each[shown] for each in readings), self.summary)
        self.duplicate += int(np.sum(verdicts == Verdict.DUPLICATE))
        self.different += int(np.sum(verdicts == DIFFERENT))
        for verdict in np.unique(verdicts[verdicts > Verdict.DUPLICATE]):
            reason, its = OUTCOMES[verdict], np.sort(lines[verdicts == verdict])
            self.rejected[reason] = self.rejected.get(reason, 0) + len(its)
            first = [*self.first_lines.get(reason, ()), *map(int, its[:_LINES_SHOWN])]
            self.first_lines[reason] = sorted(first)[:_LINES_SHOWN]


class Rejections:
    """The first row rejected for each reason, to say why of a file that has no other kind."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._first: dict[str, tuple[int, list[float]]] = {}

    def see(self, verdicts: Ints, lines: Floats, readings: Columns) -> None:
        for verdict, row in zip(*np.unique(verdicts, return_index=True), strict=True):
            if verdict > Verdict.DUPLICATE:
                example = int(lines[row]), [float(column[row]) for column in readings]
                self._first.setdefault(OUTCOMES[verdict], example)

    def explain(self, report: ImportReport) -> None:
        """If the commonest cause is the file's form, and not its data, the file is broken."""
        if report.accepted or report.duplicate or report.different or not report.rejected:
            return
        reason = max(report.rejected, key=report.rejected.__getitem__)
        line, values = self._first[reason]
        cause, is_form = self._cause(Verdict[reason.upper()], values)
        if not (report.read_as and report.read_as.columns):
            # An app's own export has only one form, and no flag changes how it is read.
            cause, is_form = cause.partition(";")[0], False
        share = "all" if len(report.rejected) == 1 else f"{report.rejected[reason]:,}"
        unit = report.lines_are
        why = f"every {unit} was rejected, {share} as {reason}: {unit} {line} {cause}"
        if is_form:
            report.error = f"{report.file}: {why}"
        else:
            report.notes.append(why)

    def _cause(self, verdict: Verdict, values: list[float]) -> tuple[str, bool]:
        time, lat, lon, accuracy_m, level, duration_s, _ = values
        limits = self._limits
        match verdict:
            case Verdict.MALFORMED if duration_s > MAX_DURATION_S:
                return f"lasts {duration_s:g} s; check --duration-column, or give --duration", True
            case Verdict.MALFORMED:
                return "has cells that do not fit the titles, or a length that is not above 0", True
            case Verdict.BAD_TIME:
                return "has no time that can be read; check --time-column and --date-order", True
            case Verdict.BAD_POSITION:
                return (
                    "has no position in WGS 84 degrees; check --lat-column and --lon-column",
                    True,
                )
            case Verdict.BAD_LEVEL if not math.isfinite(level):
                return "has no number for a level; check --level-column", True
            case Verdict.BAD_LEVEL:
                # A meter that is muted or overloaded writes 0 or 999. Dividing by full scale, or
                # giving a pressure, is another unit.
                is_unit = -MAX_LEVEL_DB < level < MIN_LEVEL_DB and level != 0
                rule = f"a level must be from {MIN_LEVEL_DB} to {MAX_LEVEL_DB} dB(A)"
                return f"reads {level:g}, and {rule}; check --level-column", is_unit
            case Verdict.FUTURE:
                return f"is dated {moment(time)}; check the clocks, and --time-zone", False
            case Verdict.TOO_OLD:
                return f"is dated {moment(time)}, which is past store.retention_days", False
            case Verdict.POOR_FIX if accuracy_m > limits.max_accuracy_m:
                limit = f"map.max_accuracy_m is {limits.max_accuracy_m:g}"
                return f"has an accuracy of {accuracy_m:g} m, and {limit}", False
            case Verdict.POOR_FIX:
                return f"has a position from over {MAX_FIX_AGE_S} s before or after it", False
            case Verdict.NO_FIX:
                return "has no position, as from a receiver that had no fix", False
            case Verdict.OUTSIDE_AREA:
                return f"is at {place(lat, lon)}, outside the study's area", False
        return f"is at {place(lat, lon)}, too far from the device's other readings", False


def moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%F %T} UTC"


def place(lat: float, lon: float) -> str:
    return f"{abs(lat):.5f}° {'NS'[bool(lat < 0)]} {abs(lon):.5f}° {'EW'[bool(lon < 0)]}"


def capitals_note(names: list[str]) -> str | None:
    """One person who counts as two would bring a lone home nearer to being published."""
    spelt: dict[str, str] = {}
    for name in names:
        if (other := spelt.setdefault(name.casefold(), name)) != name:
            return (
                f"{other} and {name} differ only in capitals, and count as two people; "
                "if they are one, undo this import and spell the name one way"
            )
    return None


def clash_note(piece: Piece, lines_are: str) -> str | None:
    with np.errstate(invalid="ignore"):
        clash = (np.diff(piece.time) == 0) & (np.abs(np.diff(piece.laeq_db)) > 0)
        has_seconds = (piece.time % 60 > 0).any()
    if not clash.any():
        return None
    cure = "if the file holds several devices, name their column with --user-column"
    if not has_seconds:
        cure = (
            "the seconds are missing from the times, as when a spreadsheet has saved the file: "
            f"import the recorder's own; or {cure}"
        )
    return (
        f"{lines_are} {piece.line[1:][clash][0]:.0f} has another's time but not its level, "
        f"so counts as a duplicate; {cure}"
    )


def rollover_note(piece: Piece, before: float, lines_are: str) -> str | None:
    """`before` is the time of the device's row before these, or NaN."""
    time = np.append(before, piece.time)
    with np.errstate(invalid="ignore"):
        steps = np.flatnonzero((np.abs(np.diff(time) - GPS_ROLLOVER_S) < DAY_S) & (time[:-1] > 0))
    if not len(steps) or time[steps[0]] > 2**32:
        return None
    return (
        f"{lines_are} {piece.line[steps[0]]:.0f} is 1,024 weeks after {moment(time[steps[0]])}, "
        "as when a GPS receiver's week counter rolls over; the earlier times were taken as they "
        "stand, so add 7,168 days to them if they are wrong"
    )


class Differences:
    """The rows of one file that have a stored reading's time, but not its values."""

    def __init__(self) -> None:
        self._example = ""
        self._slots: set[int] = set()

    def find(self, connection: Connection, user_id: int, repeats: Track, lines: Ints) -> Flags:
        stored = blocks.near(connection, user_id, repeats.time_ms)
        stored = stored.take(np.searchsorted(stored.time_ms, repeats.time_ms))
        apart = np.maximum(np.abs(repeats.lat - stored.lat), np.abs(repeats.lon - stored.lon))
        moved = apart > _SAME_PLACE_DEGREES
        louder = np.abs(repeats.laeq_db - stored.laeq_db) > SAME_LEVEL_DB
        differs: Flags = moved | louder | (repeats.duration_ms != stored.duration_ms)
        if differs.any():
            self._slots |= import_runs.holders(connection, user_id, repeats.time_ms[differs])
            row = int(np.argmax(differs))
            new, old = (
                place(track.lat[row], track.lon[row])
                if moved[row]
                else f"{track.laeq_db[row]:g} dB for {track.duration_ms[row] / 1000:g} s"
                for track in (repeats, stored)
            )
            self._example = self._example or f"{lines[row]} has {new}, and the trial has {old}"
        return differs

    def note(self, own_slot: int, lines_are: str) -> str | None:
        if not self._example:
            return None
        cures = []
        if earlier := sorted(IMPORTED - s for s in self._slots - {own_slot} if s < IMPORTED):
            undo = " and ".join(f"`hubbub import --undo {number}`" for number in earlier)
            cures.append(f"if those are wrong, run {undo}, and then this again")
        if own_slot in self._slots:
            cures.append("some came from another file of this import")
        if IMPORTED in self._slots:
            cures.append("those imported before there was a list go only by `hubbub user erase`")
        if max(self._slots) > IMPORTED:
            cures.append("those that the device sent itself cannot be replaced")
        return (
            f"some {lines_are}s differ from the stored readings of the same device and time, which "
            f"stay: {lines_are} {self._example}; {'; '.join(cures)}; "
            "for another device, give --user"
        )
