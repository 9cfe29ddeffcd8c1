"""Signs, in a file's rows taken together, that it does not mean what it seems to."""

import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import to_level
from hubbub.errors import InputError
from hubbub.recordings import titles
from hubbub.recordings.fields import Hints
from hubbub.recordings.staging import Piece, StagedReadings
from hubbub.units import DAY_S, HOUR_S

_ROWS_TO_TELL_A_TOTAL = 20
_UNITS = {60: "min", HOUR_S: "h", DAY_S: "days", 1e-3: "ms"}


def refuse_projected(name: str, stage: StagedReadings, system: str | None = None) -> None:
    """`system` is the file's own name for its coordinate system."""
    if place := stage.far_from_degrees():
        said = f"in {system}" if system else f"like {place[0]:.10g}, {place[1]:.10g}"
        raise InputError(
            f"{name}: its coordinates are {said}, not decimal degrees; export it again in the "
            "coordinate system WGS 84 (EPSG:4326)"
        )


def look_at_levels(stage: StagedReadings, piece: Piece) -> None:
    if "level" in stage.how.columns and _is_running_mean(piece.laeq_db):
        stage.note(
            "running",
            f"{stage.how.columns['level']!r} settles as a running mean since the start does, "
            "and was taken as each row's own level; if it is not, give --level-column",
        )


def look_at_durations(stage: StagedReadings, first: Piece, apart_s: float | None) -> None:
    """A duration with no unit that is the rows' spacing in another unit is probably in that."""
    title, length_s = stage.how.columns.get("duration"), first.duration_s[0]
    if title is None or apart_s is None or titles.scale("duration", title):
        return
    for unit_s, unit in _UNITS.items():
        if abs(float(length_s) * unit_s - apart_s) < apart_s / 100:
            stage.note(
                "unit",
                f"{title!r} was read as {length_s:g} s, but rows are {apart_s:g} s apart; if it "
                f"counts {unit}, retitle it 'duration ({unit})'",
            )


def note_idle_flags(stage: StagedReadings, hints: Hints) -> None:
    given = {
        "--time-zone": hints.zone,
        "--ignore-file-zone": hints.ignore_file_zone,
        "--date-order": hints.date_order,
        "--stamped-at": hints.stamped_at,
        "--encoding": hints.layout.encoding,
        "--separator": hints.layout.separator,
        "--decimal": hints.layout.decimal,
        **{f"--{field}-column": title for field, title in hints.columns.items()},
    }
    idle = [flag for flag, value in given.items() if value and flag not in stage.flags_used]
    if "--time-zone" in idle and stage.how.columns:
        idle.remove("--time-zone")
        stage.notes.append(
            "its times say which zone they are in, so --time-zone was ignored; if the recorder "
            "wrote its local time and called it UTC, add --ignore-file-zone"
        )
    if hints.duration_s and not stage.lacks_a_duration():
        stage.notes.append("has durations of its own, so --duration was not used")
    if idle:
        stage.notes.append(f"{', '.join(idle)} had no effect on this {stage.how.format}")


def _is_running_mean(level_db: NDArray[np.float64]) -> bool:
    """The energy so far cannot fall, so the nth running mean drops by 4.3/n dB at most.

    A real level falls faster, and one that only drifts has no large early step.
    """
    level_db = level_db[np.abs(level_db) < 200]
    if len(level_db) < _ROWS_TO_TELL_A_TOTAL:
        return False
    steps, count = np.diff(level_db), np.arange(1, len(level_db))
    steepest = to_level(count / (count + 1)) - 0.101
    falls = np.mean(steps < 0) > 0.1
    return bool((steps >= steepest).all() and falls and np.abs(steps[:10]).max() >= 0.5)
