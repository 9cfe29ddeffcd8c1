"""Telling the stretches of a track that were made in a vehicle, for all users at once.

A track is thinned to marks a few seconds apart. A ride begins when several legs between marks
together beat the speed limit, which a leap or a wandering fix does not. It lasts through lights
and jams, until the person has walked for a while or the speeding is long past.

A mark is judged by earlier marks alone, and each user's last few are kept as their trail. So
batching matters only to a ride's first seconds, which count as ridden if they come with the proof.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from provider.rules.arrays import Flags, Floats, Ints, opens_run, runs
from provider.rules.readings.tracks import Admitted, Track, at_most_m, distance_m

# A trail is these records. `ride_until_ms` is when the ride will lapse unless there is more
# speeding, and `walking_since_ms` is when the pace was last not a walker's.
MARK = np.dtype(
    [
        ("time_ms", "<i8"),
        ("lat", "<f8"),
        ("lon", "<f8"),
        ("accuracy_m", "<f4"),
        ("duration_ms", "<i4"),
        ("ride_until_ms", "<i8"),
        ("walking_since_ms", "<i8"),
    ]
)
Marks = NDArray[np.void]

MARK_EVERY_MS, STILL_MARK_EVERY_MS = 5000, 60_000
# Legs, and the least time that they must span. Poor fixes need the longer window.
WINDOWS = ((3, 12_000), (6, 25_000))
# A leg this long blurs a vehicle's spurts and stops, and is enough to judge a speed by.
LONG_LEG_MS = 20_000
# Of the two ends' accuracies added up: how far apart the ends must be.
BEYOND_ERROR = 3
UNKNOWN_ACCURACY_M = 10
# Distance made over distance travelled. A right-angled turn gives 0.71.
LEAST_STRAIGHTNESS = 0.65
LEAD_IN_MS, LAPSE_MS = 30_000, 600_000
# After a silence, a ride must show itself again: it may have been a tunnel, or the journey's end.
SILENCE_MS, AFTER_SILENCE_MS = 120_000, 30_000
SLOWEST_WALK_M_S, FASTEST_WALK_M_S = 0.6, 3.0
PACE_OVER_MS, WALK_MS, WALK_LEGS = 20_000, 90_000, 5

_TRAIL_MARKS = max(legs for legs, _ in WINDOWS)
# Setting times this far apart for each user lets one search or running maximum serve them all.
_APART = 47


class Sifted(NamedTuple):
    """Admitted readings in two parts, and the new trails of the users who have moved on."""

    on_foot: Admitted
    ridden: Admitted
    trails: dict[int, bytes]


def sift(
    admitted: Admitted, trails: Mapping[int, bytes], limit_m_s: float | Literal["unlimited"]
) -> Sifted:
    """`trails` is by the same numbers as `admitted.user`."""
    if limit_m_s == "unlimited" or not len(admitted.user):
        return Sifted(admitted, admitted.take(slice(0)), {})
    user, track = admitted.user, admitted.track
    ridden, onward = np.zeros(len(user), bool), np.ones(len(user), bool)
    new_trails = {}
    for who, stored in admitted.stored.items():
        part = slice(*np.searchsorted(user, (who, who + 1)))
        end_ms = _end_of(trails.get(who, b""))
        if (track.time_ms[part] <= end_ms).any():
            onward[part] = False
            ridden[part], trail = _among_stored(track.take(part), stored, limit_m_s)
            if _end_of(trail) >= end_ms:
                new_trails[who] = trail
    if onward.any():
        rows = slice(None) if onward.all() else onward
        ridden[rows], moved = _follow(user[rows], track.take(rows), trails, limit_m_s)
        new_trails |= moved
    if not ridden.any():
        return Sifted(admitted, admitted.take(slice(0)), new_trails)
    return Sifted(admitted.take(~ridden), admitted.take(ridden), new_trails)


def note(limit_m_s: float | str) -> str:
    """What the person is told of such readings."""
    return (
        f"taken for a ride in a vehicle, which went faster than {limit_m_s} m/s: stored, but not "
        "mapped and not paid; readings count again after about two minutes on foot"
    )


def start_of(trail: bytes) -> int:
    """The time of its first mark, or 0."""
    return int.from_bytes(trail[:8], "little")


def _end_of(trail: bytes) -> int:
    return start_of(trail[-MARK.itemsize :])


def _among_stored(late: Track, stored: Track, limit_m_s: float) -> tuple[Flags, bytes]:
    """One user's late readings, judged as if they had come in their turn."""
    both = Track._make(map(np.concatenate, zip(late, stored, strict=True)))
    order = np.argsort(both.time_ms)
    ridden, trails = _follow(np.zeros(len(order), np.int64), both.take(order), {}, limit_m_s)
    return ridden[order < len(late.time_ms)], trails[0]


def _follow(
    user: Ints, track: Track, trails: Mapping[int, bytes], limit_m_s: float
) -> tuple[Flags, dict[int, bytes]]:
    """For readings that come after their users' trails."""
    owner, marks, is_new = _marks(user, track, trails)
    time_ms = marks["time_ms"] + (owner << _APART)
    silent = opens_run(owner)
    silent[1:] |= np.diff(time_ms) > marks["duration_ms"][:-1] + SILENCE_MS
    first = np.maximum.accumulate(np.where(silent, np.arange(len(owner)), 0))
    speeding_since = _speeding_since(marks, first, limit_m_s)
    speeding = is_new & (speeding_since >= 0)
    walked = _note_walking(marks, time_ms, first, is_new, min(FASTEST_WALK_M_S, limit_m_s))
    ridden = np.zeros(len(user), bool)
    # With no ride under way and none beginning, each new mark keeps its `ride_until_ms` of 0.
    if speeding.any() or marks["ride_until_ms"].any():
        _note_rides(marks, ~is_new | opens_run(owner), speeding, walked, silent)
        read_ms = track.time_ms + (user << _APART)
        latest = np.searchsorted(time_ms, read_ms, "right") - 1
        ridden = track.time_ms < marks["ride_until_ms"][latest]
        if speeding.any():
            ridden |= _leading_in(read_ms, time_ms[speeding_since[speeding]], time_ms[speeding])

    starts, stops = runs(owner)
    starts, moved = np.maximum(starts, stops - _TRAIL_MARKS), is_new[stops - 1]
    spans = (each[moved].tolist() for each in (owner[starts], starts, stops))
    packed, size = marks.tobytes(), MARK.itemsize
    return ridden, {who: packed[a * size : b * size] for who, a, b in zip(*spans, strict=True)}


def _leading_in(read_ms: Ints, began_ms: Ints, proved_ms: Ints) -> Flags:
    """The readings between the start of some speeding and its proof."""
    began_ms = np.minimum(began_ms, proved_ms - LEAD_IN_MS)
    began_ms = np.minimum.accumulate(began_ms[::-1])[::-1]
    proof = np.minimum(np.searchsorted(proved_ms, read_ms), len(proved_ms) - 1)
    return np.asarray((began_ms[proof] <= read_ms) & (read_ms <= proved_ms[proof]))


def _marks(user: Ints, track: Track, trails: Mapping[int, bytes]) -> tuple[Ints, Marks, Flags]:
    """Each user's trail and then their new marks, with whose each is and whether it is new."""
    users = user[opens_run(user)]
    packed = [trails.get(who, b"") for who in users.tolist()]
    old = np.frombuffer(b"".join(packed), MARK)
    owner = np.append(np.repeat(users, [len(each) // MARK.itemsize for each in packed]), user)
    order = np.argsort(owner, kind="stable")
    time_ms, lat, lon = (
        np.append(old[name], getattr(track, name))[order] for name in ("time_ms", "lat", "lon")
    )
    owner, is_new = owner[order], order >= len(old)
    # A repeated position may be a stale one, which would make steady travel look like leaps.
    rows = np.flatnonzero(~is_new | opens_run(owner, lat, lon, time_ms // STILL_MARK_EVERY_MS))
    rows = rows[opens_run(owner[rows], time_ms[rows] // MARK_EVERY_MS)]
    source, is_new = order[rows], is_new[rows]
    new = track.take(source[is_new] - len(old))
    new.accuracy_m[np.isnan(new.accuracy_m)] = UNKNOWN_ACCURACY_M
    marks = np.zeros(len(rows), MARK)
    # Every old mark is kept, and whole records are copied fastest as plain bytes.
    marks.view(f"V{MARK.itemsize}")[~is_new] = old.view(f"V{MARK.itemsize}")
    for name in ("time_ms", "lat", "lon", "accuracy_m", "duration_ms"):
        marks[name][is_new] = getattr(new, name)
    return owner[rows], marks, is_new


def _apart_m(marks: Marks, earlier: Ints | slice, later: Ints | slice) -> Floats:
    lat, lon = marks["lat"], marks["lon"]
    return distance_m(lat[earlier], lon[earlier], lat[later], lon[later])


def _speeding_since(marks: Marks, first: Ints, limit_m_s: float) -> Ints:
    """For each mark, the one from which it was reached too fast, or -1.

    `first` is the first mark since a silence.
    """
    time_ms, lat, lon, accuracy_m = (
        marks[name] for name in ("time_ms", "lat", "lon", "accuracy_m")
    )
    leg_ms = np.diff(time_ms, prepend=0)
    since = np.full(len(marks), -1)
    maybe = at_most_m(lat[:-1], lon[:-1], lat[1:], lon[1:]) * 1000 > limit_m_s * leg_ms[1:]
    if not (maybe & (first[1:] < np.arange(1, len(marks)))).any():
        return since
    leg_m = np.append(0, _apart_m(marks, slice(-1), slice(1, None)))
    for legs, least_ms in reversed(WINDOWS):
        end = np.flatnonzero(np.arange(len(marks)) - legs >= first)
        span_ms, made_m = time_ms[end] - time_ms[end - legs], _apart_m(marks, end - legs, end)
        fast = (span_ms >= least_ms) & (made_m * 1000 > limit_m_s * span_ms)
        fast &= made_m > BEYOND_ERROR * (accuracy_m[end] + accuracy_m[end - legs])
        end, span_ms, made_m = end[fast], span_ms[fast], made_m[fast]
        each = end[:, None] - np.arange(legs)
        straight = made_m > LEAST_STRAIGHTNESS * leg_m[each].sum(axis=1)
        # A leap is one leg, or two if a mark falls within it. Travel shows in most of them.
        brisk = leg_m[each] * 1000 > limit_m_s / 2 * leg_ms[each]
        end = end[straight & (brisk.sum(axis=1) > legs * 2 / 3)]
        since[end] = end - legs

    # One long leg that is too fast needs only another that is no walker's, and does not undo it.
    sure = (leg_ms >= LONG_LEG_MS) & (leg_m > BEYOND_ERROR * (accuracy_m + np.roll(accuracy_m, 1)))
    speed_m_s = sure * leg_m * 1000 / np.maximum(1, leg_ms)
    unwalked = speed_m_s > FASTEST_WALK_M_S
    for back in range(1, _TRAIL_MARKS) if unwalked.any() else ():
        end = np.flatnonzero(unwalked & (np.arange(len(marks)) - back > first))
        other = end - back
        fast = unwalked[other] & (np.maximum(speed_m_s[other], speed_m_s[end]) > limit_m_s)
        fast &= _apart_m(marks, other - 1, end) > LEAST_STRAIGHTNESS * (leg_m[other] + leg_m[end])
        since[end[fast]] = other[fast] - 1
    return since


def _note_walking(
    marks: Marks, time_ms: Ints, first: Ints, is_new: Flags, fastest_m_s: float
) -> Flags:
    """Fill in `walking_since_ms`, and return the marks that end a long enough walk."""
    here = np.arange(len(marks))
    new = np.flatnonzero(is_new)
    earlier = np.searchsorted(time_ms, time_ms[new] - PACE_OVER_MS, "right") - 1
    earlier = np.maximum(earlier, first[new])
    pace_m_s = _apart_m(marks, earlier, new) * 1000 / np.maximum(1, time_ms[new] - time_ms[earlier])
    unwalked = here.copy()
    unwalked[new[(pace_m_s >= SLOWEST_WALK_M_S) & (pace_m_s <= fastest_m_s)]] = 0
    since_ms = np.where(is_new, marks["time_ms"], marks["walking_since_ms"])
    since_ms = since_ms[np.maximum.accumulate(unwalked)]
    marks["walking_since_ms"] = since_ms
    enough_ago_ms = marks["time_ms"][np.maximum(here - WALK_LEGS, first)]
    return np.asarray(since_ms <= np.minimum(marks["time_ms"] - WALK_MS, enough_ago_ms))


def _note_rides(
    marks: Marks, settled: Flags, speeding: Flags, walked: Flags, silent: Flags
) -> None:
    """Fill in `ride_until_ms`. Speeding sets it, and until the next it can only come nearer.

    A `settled` mark owes nothing to the one before it.
    """
    time_ms = marks["time_ms"]
    until_ms = time_ms + np.where(silent, AFTER_SILENCE_MS, LAPSE_MS)
    until_ms[walked & ~speeding] = 0
    until_ms[settled] = marks["ride_until_ms"][settled]
    # Each spell is put wholly below the one before, so that one running minimum serves them all.
    values, rank = np.unique(until_ms, return_inverse=True)
    below = np.cumsum(settled | speeding) * len(values)
    marks["ride_until_ms"] = values[np.minimum.accumulate(rank - below) + below]
