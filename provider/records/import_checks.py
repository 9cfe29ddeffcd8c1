"""What is odd about an import's rows, beside each other or beside the readings already stored."""

import numpy as np
from sqlalchemy import Connection

from hubbub.clock import GPS_ROLLOVER_S
from hubbub.recordings.staging import Piece
from hubbub.units import DAY_S
from provider.records.import_report import moment, place
from provider.rules.arrays import Flags, Ints
from provider.rules.map.visits import IMPORTED
from provider.rules.readings.tracks import Track
from provider.store.imports import import_runs
from provider.store.readings import blocks

# One recorder's files may be rounded differently: to a tenth of a decibel, or to about a metre.
SAME_LEVEL_DB, _SAME_PLACE_DEGREES = 0.06, 1e-5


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
