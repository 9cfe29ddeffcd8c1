"""When each row began and how long it lasted, where the file leaves that to be worked out."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hubbub.protocol.messages import MAX_DURATION_S
from hubbub.recordings import doubts
from hubbub.recordings.devices import stands_still
from hubbub.recordings.fields import LONGEST_ROW_S, Hints
from hubbub.recordings.staging import Piece, StagedReadings

Floats = NDArray[np.float64]

# Rows further apart are likelier to be spot checks than means of all the time between.
_LONGEST_GUESS_S = 3600
# So many equal steps show a new interval: few if it is far from the usual one, and more if a few
# dropped rows would look the same.
_FEW_STEPS, _MANY_STEPS = 3, 10


def timed(stage: StagedReadings, hints: Hints, pieces: Iterator[Piece]) -> Iterator[Piece]:
    """One device's pieces, with rows that are stamped at their start and no longer than a reading.

    A length of 1 s that was only assumed stays NaN, as a phone would leave it out.
    """
    piece = next(pieces)
    device = _Device(stage, hints, piece)
    before = np.empty(0)
    for following in chain(pieces, [None]):
        after = np.empty(0) if following is None else _moments(following.time)[: _MANY_STEPS + 1]
        moments = _moments(np.concatenate((before, piece.time, after)))
        doubts.look_at_levels(stage, piece)
        yield from device.timed(piece, moments)
        before = _moments(piece.time)[-_MANY_STEPS - 1 :]
        piece = following or piece


def spacing_s(time: Floats) -> float | None:
    """The usual time from row to row, or None unless most rows keep to it."""
    gaps = np.diff(_moments(time))
    if not len(gaps):
        return None
    usual = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    return _rounded(usual) if np.mean(np.abs(gaps - usual) <= usual / 4) >= 0.5 else None


def _moments(time: Floats) -> Floats:
    return np.unique(time[np.isfinite(time)])


def _rounded(step_s: float) -> float:
    return float(round(step_s)) if step_s > 0.75 else max(0.001, round(step_s, 3))


class _Device:
    def __init__(self, stage: StagedReadings, hints: Hints, first: Piece) -> None:
        self._stage = stage
        self._apart_s = spacing_s(first.time)
        self._may_change = not (hints.duration_s or stage.row_s) and stands_still(first)
        if not np.isnan(first.duration_s).any():
            self._usual_s = hints.duration_s or 1
            self._say(f"from {stage.how.columns.get('duration', 'its start to its end')}")
            doubts.look_at_durations(stage, first, self._apart_s)
        elif hints.duration_s:
            self._usual_s = hints.duration_s
            self._say(f"{self._usual_s:g} s, from --duration")
        else:
            self._usual_s = self._from_spacing(first)
        if hints.stamped_at is None and stage.first_row_lead_s:
            self._look_at_first_row(first)

    def timed(self, piece: Piece, moments: Floats) -> Iterator[Piece]:
        """`moments` are the different times of this piece, and a few on each side of it."""
        at_end = self._stage.how.stamped_at == "end"
        at = np.searchsorted(moments, piece.time).clip(max=max(0, len(moments) - 1))
        unsaid = np.isnan(piece.duration_s)
        length_s = np.where(unsaid, self._usual_s, piece.duration_s)
        if self._may_change and len(moments) > _FEW_STEPS and unsaid.any() and stands_still(piece):
            length_s[unsaid] = self._by_stretch(moments, at_end)[at[unsaid]]
        piece = piece._replace(duration_s=np.where(unsaid & (length_s == 1), np.nan, length_s))
        if at_end:
            piece = piece._replace(time=piece.time - np.nan_to_num(length_s, posinf=0, neginf=0))
        long = (length_s > MAX_DURATION_S) & (length_s <= LONGEST_ROW_S) & np.isfinite(piece.time)
        if not long.any():
            yield piece
            return
        fits = _have_room(moments, at, length_s, at_end)
        if (long & ~fits).any():
            row = np.flatnonzero(long & ~fits)[0]
            self._stage.note(
                "overlap",
                f"{self._stage.lines_are} {piece.line[row]:.0f} lasts {length_s[row]:g} s, which "
                "runs over its neighbour, so it is malformed; check the duration's unit",
            )
        yield from self._in_parts(piece, length_s, long & fits)

    def _say(self, row_length: str) -> None:
        self._stage.how.row_length = self._stage.how.row_length or row_length

    def _from_spacing(self, first: Piece) -> float:
        apart_s, format_s = self._apart_s, self._stage.row_s
        if apart_s is None or format_s == 1:
            reason = "as usual in this format" if format_s else "for want of a steady spacing"
            if np.isfinite(first.time).any():
                self._say(f"{format_s or 1:g} s, {reason}")
            return format_s or 1
        is_meter = format_s or apart_s <= 0.5 or apart_s == 1 or stands_still(first)
        is_shown = apart_s <= _LONGEST_GUESS_S and len(_moments(first.time)) > _FEW_STEPS
        length_s = (apart_s if is_shown else min(apart_s, MAX_DURATION_S)) if is_meter else 1
        self._say(f"{length_s:g} s, " + ("from the spacing" if is_meter else "since it moves"))
        if apart_s != 1:
            self._stage.note(
                "duration",
                f"rows are about {apart_s:g} s apart, and each was taken to last {length_s:g} s; "
                "--duration sets another length, and --stamped-at says which end its time marks",
            )
        return length_s

    def _look_at_first_row(self, first: Piece) -> None:
        """A first row that is stamped one row's length after the measurement began is its end."""
        lead_s, steps = self._stage.first_row_lead_s or 0, np.diff(_moments(first.time)[:2])
        lengths_s = np.array([first.duration_s[0], self._usual_s, *steps])
        if (np.abs(lengths_s - lead_s) <= lead_s / 50).any():
            self._stage.how.stamped_at = "end"
            self._stage.note(
                "end",
                f"the first row comes {lead_s:g} s after the measurement began, so each time was "
                "taken as its row's end; if it is the start, give --stamped-at start",
            )

    def _by_stretch(self, moments: Floats, at_end: bool) -> Floats:
        """Each moment's length: the step of the steady stretch that it is in, or the usual one."""
        gaps = np.diff(moments)
        starts = np.flatnonzero(np.r_[True, np.abs(np.diff(gaps)) > gaps[1:] / 50])
        counts = np.diff(np.r_[starts, len(gaps)])
        ratio = gaps[starts] / (self._apart_s or self._usual_s)
        changed = (counts >= _FEW_STEPS) & ((ratio >= 5) | (ratio <= 0.6))
        changed |= (counts >= _MANY_STEPS) & (ratio >= 1.5)
        changed &= gaps[starts] <= _LONGEST_GUESS_S
        if not changed.any():
            return np.full(len(moments), self._usual_s, np.float64)
        steps = np.where(np.abs(ratio - 1) <= 0.25, self._usual_s, np.nan)
        steps[changed] = [_rounded(gap) for gap in gaps[starts[changed]]]
        shown = " and ".join(f"{step:g} s" for step in np.unique(steps[steps > 0])[:4])
        self._stage.how.row_length = f"{shown}, from the spacing, which changes"
        self._stage.note(
            "duration",
            f"the interval changes ({shown}), and each row was taken to last as long as the "
            "rows around it are apart; --duration sets one length for all",
            replace=True,
        )
        of_gap = np.repeat(steps, counts)
        ahead, behind = np.r_[of_gap, np.nan], np.r_[np.nan, of_gap]
        own, other = (behind, ahead) if at_end else (ahead, behind)
        length_s = np.where(np.isnan(own), np.where(np.isnan(other), self._usual_s, other), own)
        # The last row of a slow stretch may be cut short by the first of the next.
        room_s = np.r_[np.inf, gaps] if at_end else np.r_[gaps, np.inf]
        return np.where(length_s > room_s * 1.5, room_s, length_s)

    def _in_parts(self, piece: Piece, length_s: Floats, long: NDArray[np.bool_]) -> Iterator[Piece]:
        parts = np.where(long, np.ceil(length_s / MAX_DURATION_S), 1).astype(np.int64)
        if long.any():
            self._stage.note(
                "long",
                f"a reading lasts at most {MAX_DURATION_S} s, so each longer row was cut into "
                "equal readings of its level, and counts as that many",
            )
        part_s = np.where(long, length_s / parts, 0)
        row = np.repeat(np.arange(len(parts)), parts)
        delay_s = (np.arange(len(row)) - (np.cumsum(parts) - parts)[row]) * part_s[row]
        for some in np.array_split(np.arange(len(row)), 1 + len(row) // max(len(parts), 5000)):
            cut = Piece._make(column[row[some]] for column in piece)
            yield cut._replace(
                time=cut.time + delay_s[some],
                duration_s=np.where(long[row[some]], part_s[row[some]], cut.duration_s),
                fix_time=cut.fix_time + delay_s[some],
            )


def _have_room(
    moments: Floats, at: NDArray[np.intp], length_s: Floats, at_end: bool
) -> NDArray[np.bool_]:
    """A spreadsheet turns 15:00 minutes into 15 hours, and then the rows run over one another.

    The outermost row has no neighbour to run over, so it shares the fate of the one beside it.
    """
    gaps = np.diff(moments)
    if not len(gaps):
        return np.ones(len(at), np.bool_)
    room_s = np.r_[gaps[0], gaps] if at_end else np.r_[gaps, gaps[-1]]
    fits: NDArray[np.bool_] = length_s <= room_s[at] * 1.25
    edge, beside = (0, 1) if at_end else (len(gaps), len(gaps) - 1)
    if room_s[edge] >= 60:
        fits[at == edge] |= fits[at == beside].any()
    return fits
