"""What became of an imported file: its counts, a summary of its readings, or why none went in."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from hubbub.acoustics.levels import mean_level, to_energy
from hubbub.protocol.messages import MAX_DURATION_S
from hubbub.recordings.staging import HowRead
from provider.rules.arrays import Floats, Ints
from provider.rules.readings.validation import (
    MAX_FIX_AGE_S,
    MAX_LEVEL_DB,
    MIN_LEVEL_DB,
    OUTCOMES,
    Columns,
    Limits,
    Verdict,
)

# In place of `Verdict.DUPLICATE`, for a row that has a stored reading's time but not its values.
DIFFERENT = -1
_LINES_SHOWN = 5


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
