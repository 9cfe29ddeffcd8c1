"""The checks that need a reading's neighbours on its device's track: repeats, jumps and overlaps.

Readings that simply continue a track are checked for all users at once, against each user's
`Tail`. Only a track with a leap in it, or one that reaches back in time, is looked at alone.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hubbub.units import METRES_PER_DEGREE
from provider.rules.arrays import Flags, Floats, Ints, opens_run, order_of, runs
from provider.rules.readings.validation import Columns, Verdict

MAX_SPEED_M_S = 100
# How many readings at one place outweigh a track that went on at another.
MAX_SUPPORT = 120
_STRETCHES_LOOKED_BACK = 8


class Track(NamedTuple):
    """Sound readings in the order of their times. An unknown accuracy is NaN."""

    time_ms: Ints
    lat: Floats
    lon: Floats
    accuracy_m: Floats
    laeq_db: Floats
    duration_ms: Ints

    @classmethod
    def of(cls, readings: Columns, rows: Ints) -> Self:
        duration_s = readings.duration_s[rows]
        duration_s[np.isnan(duration_s)] = 1
        return cls(
            time_ms=_milliseconds(readings.time[rows]),
            lat=readings.lat[rows],
            lon=readings.lon[rows],
            accuracy_m=readings.accuracy_m[rows],
            laeq_db=np.round(readings.laeq_db[rows], 2),
            duration_ms=np.maximum(1, _milliseconds(duration_s)),
        )

    @classmethod
    def join(cls, parts: Iterable["Track"]) -> "Track":
        """One device's, from at least one part."""
        whole = cls._make(map(np.concatenate, zip(*parts, strict=True)))
        return whole.take(np.argsort(whole.time_ms))

    def take(self, rows: Ints | Flags | slice) -> "Track":
        return Track._make(column[rows] for column in self)


class Tail(NamedTuple):
    """The end of a stored track, and the latest stretch that was rejected as a jump from it.

    `support` and `strays` count the readings that vouch for each. The defaults mean no track.
    """

    last_ms: int = 0
    last_lat: float = 0.0
    last_lon: float = 0.0
    support: int = 0
    covered_until_ms: int = 0
    stray_ms: int = 0
    stray_lat: float = 0.0
    stray_lon: float = 0.0
    strays: int = 0


@dataclass(frozen=True)
class Admitted:
    """The readings to store, by user and then time, and the seconds that each newly covers.

    `rows` says where each was among those sent. `stored` has the stored readings around them, for
    the users who reached back in time.
    """

    user: Ints
    track: Track
    covered_s: Floats
    rows: Ints
    tails: dict[int, Tail]
    stored: dict[int, Track]

    def take(self, which: Ints | Flags | slice) -> "Admitted":
        columns = self.user[which], self.track.take(which), self.covered_s[which], self.rows[which]
        return Admitted(*columns, tails=self.tails, stored=self.stored)


class _Points(NamedTuple):
    time_ms: Ints
    lat: Floats
    lon: Floats

    def take(self, rows: Ints | Flags | slice | int) -> "_Points":
        return _Points(self.time_ms[rows], self.lat[rows], self.lon[rows])


def admit(
    readings: Columns,
    user: Ints,
    verdicts: Ints,
    tails: Sequence[Tail],
    stored_near: Callable[[int, Ints], Track],
    max_accuracy_m: float,
) -> Admitted:
    """Mark repeats and jumps in `verdicts`, and return what is left.

    `user` holds indexes into `tails`. `stored_near(user, times_ms)` gives that user's stored
    readings within an hour of those times. Of two readings with one time, the first wins.
    """
    slack_m = 100 + 2 * max_accuracy_m
    rows = np.flatnonzero(verdicts == Verdict.ACCEPTED)
    user, time_ms = user[rows], _milliseconds(readings.time[rows])
    order = order_of(user, time_ms)
    all_rows, user = rows[order], user[order]
    first = opens_run(user, time_ms[order])
    rows, user = all_rows[first], user[first]
    track = Track.of(readings, rows)
    known = np.fromiter(itertools.chain(*tails), np.float64).reshape(-1, len(Tail._fields))
    new_tails = dict(enumerate(tails))

    starts, stops = runs(user)
    points = _Points(*track[:3])
    before = _Points._make(np.concatenate((column[:1], column[:-1])) for column in points)
    for column, tail_column in zip(before, known[user[starts], :3].T, strict=True):
        column[starts] = tail_column
    odd = points.time_ms <= before.time_ms
    if len(far := np.flatnonzero(at_most_m(*before[1:], *points[1:]) > slack_m)):
        odd[far] |= ~_within_reach(before.take(far), points.take(far), slack_m)

    outcome = np.zeros(len(rows), np.int64)
    stored: dict[int, Track] = {}
    for run in np.unique(np.searchsorted(starts, np.flatnonzero(odd), "right") - 1):
        part, who = slice(starts[run], stops[run]), int(user[starts[run]])
        if points.time_ms[part][0] <= tails[who].last_ms:
            stored[who] = stored_near(who, points.time_ms[part])
        outcome[part], new_tails[who] = _judge(
            points.take(part), stored.get(who), tails[who], slack_m
        )

    if outcome.any() or not first.all():
        twin = outcome[np.cumsum(first) - 1]
        verdicts[all_rows] = np.where(first | (twin == Verdict.JUMP), twin, Verdict.DUPLICATE)
        kept = outcome == Verdict.ACCEPTED
        user, track, rows = user[kept], track.take(kept), rows[kept]
    covered_until = known[:, 4].astype(np.int64)
    covered_until[list(stored)] = 0
    covered_s = _newly_covered_s(user, track, covered_until, stored)
    _extend_tails(new_tails, user, track)
    return Admitted(user, track, covered_s, rows, tails=new_tails, stored=stored)


def distance_m(lat: ArrayLike, lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike) -> Floats:
    """On a plane through the two points, which is exact enough to tell a walk from a jump."""
    east = (np.subtract(to_lon, lon) + 180) % 360 - 180
    east = east * np.cos(np.radians(np.add(lat, to_lat) / 2))
    return np.asarray(np.hypot(np.subtract(to_lat, lat), east) * METRES_PER_DEGREE)


def at_most_m(lat: Floats, lon: Floats, to_lat: Floats, to_lon: Floats) -> Floats:
    """A quick bound above `distance_m`: due north, then due east as on the equator, and a metre."""
    return np.asarray((np.abs(to_lat - lat) + np.abs(to_lon - lon)) * METRES_PER_DEGREE + 1)


def _milliseconds(seconds: Floats) -> Ints:
    return np.rint(seconds * 1000).astype(np.int64)


def _within_reach(a: _Points, b: _Points, slack_m: float) -> Flags:
    reach_m = slack_m + np.abs(b.time_ms - a.time_ms) * (MAX_SPEED_M_S / 1000)
    return np.asarray(distance_m(a.lat, a.lon, b.lat, b.lon) <= reach_m)


def _judge(new: _Points, stored: Track | None, tail: Tail, slack_m: float) -> tuple[Ints, Tail]:
    """Verdicts for one user's readings, and the tail with its witnesses brought up to date."""
    outcome = np.zeros(len(new.time_ms), np.int64)
    # Half a reading more lets what is stored win a tie.
    known = [[tail.last_ms, tail.last_lat, tail.last_lon, tail.support + 0.5]][: tail.support]
    witnesses = np.reshape(known, (-1, 4))
    if stored is not None:
        outcome[np.isin(new.time_ms, stored.time_ms)] = Verdict.DUPLICATE
        if outcome.all():
            return outcome, tail
        witnesses = np.vstack((witnesses, np.column_stack((*stored[:3], np.ones(len(stored.lat))))))
    # Strays vouch only for later readings, or sending a bad reading again would make it good.
    if tail.last_ms < tail.stray_ms < new.time_ms[0]:
        strays = [tail.stray_ms, tail.stray_lat, tail.stray_lon, tail.strays]
        witnesses = np.vstack((witnesses, strays))

    fresh = np.flatnonzero(outcome == Verdict.ACCEPTED)
    table = np.vstack((witnesses, np.column_stack((*new.take(fresh), np.ones(len(fresh))))))
    order = np.argsort(table[:, 0], kind="stable")
    time_ms, lat, lon, weight = table[order].T
    points = _Points(time_ms.astype(np.int64), lat, lon)
    # A coordinate of exactly 0 is how receivers fail, so it never vouches for itself.
    weight = np.where((lat == 0) | (lon == 0), 1e-9, weight)
    stretch = np.append(
        0, np.cumsum(~_within_reach(points.take(slice(-1)), points.take(slice(1, None)), slack_m))
    )
    believed = _believed(points, stretch, weight, slack_m)
    is_new = order >= len(witnesses)
    outcome[fresh[~believed[is_new]]] = Verdict.JUMP

    if not believed[-1] and is_new[-1]:
        tail = tail._replace(
            stray_ms=int(time_ms[-1]),
            stray_lat=float(lat[-1]),
            stray_lon=float(lon[-1]),
            strays=int(weight[stretch == stretch[-1]].sum()),
        )
    if tail.support and not believed[order == 0].all():
        tail = tail._replace(support=1)
    return outcome, tail


def _believed(points: _Points, stretch: Ints, weight: Floats, slack_m: float) -> Flags:
    """Of unbroken stretches, the heaviest chain that one traveller could have made."""
    starts, stops = runs(stretch)
    total = np.add.reduceat(weight, starts)
    parent = np.full(len(starts), -1)
    best = 0
    for index in range(1, len(starts)):
        earlier = np.append(np.arange(max(0, index - _STRETCHES_LOOKED_BACK), index), best)
        earlier = earlier[
            _within_reach(points.take(stops[earlier] - 1), points.take(starts[index]), slack_m)
        ]
        if len(earlier):
            parent[index] = earlier[np.argmax(total[earlier])]
            total[index] += total[parent[index]]
        if total[index] > total[best]:
            best = index
    chosen = np.zeros(len(starts), bool)
    while best >= 0:
        chosen[best], best = True, parent[best]
    believed = chosen[stretch]

    # A stretch that began with a leap may go on for long enough to be within reach after all.
    chain = np.flatnonzero(believed)
    place = np.searchsorted(chain, np.arange(len(believed)))
    before, after = chain[np.maximum(place - 1, 0)], chain[np.minimum(place, len(chain) - 1)]
    return believed | (
        _within_reach(points.take(before), points, slack_m)
        & _within_reach(points, points.take(after), slack_m)
    )


def _newly_covered_s(
    user: Ints, track: Track, covered_until_ms: Ints, stored: dict[int, Track]
) -> Floats:
    # Setting each user's times far apart lets one running maximum serve them all.
    apart = user << 47
    begin, end = disjoint(track.time_ms + apart, track.duration_ms)
    begin, end = np.maximum(begin - apart, covered_until_ms[user]), end - apart
    covered_ms = np.maximum(0, end - begin).astype(np.float64)
    for who, old in stored.items():
        if len(old.time_ms):
            part = slice(*np.searchsorted(user, (who, who + 1)))
            old_begin, old_end = disjoint(old.time_ms, old.duration_ms)
            edges = np.column_stack((old_begin, old_end)).ravel()
            so_far = np.cumsum(np.column_stack((0 * old_end, old_end - old_begin)).ravel())
            covered_ms[part] -= np.interp(end[part], edges, so_far)
            covered_ms[part] += np.interp(begin[part], edges, so_far)
    return np.asarray(np.maximum(0, covered_ms) / 1000)


def disjoint(time_ms: Ints, duration_ms: Ints) -> tuple[Ints, Ints]:
    """Each interval less whatever the earlier ones cover."""
    end = np.maximum.accumulate(time_ms + duration_ms)
    return np.maximum(time_ms, np.append(0, end)[:-1]), end


def _extend_tails(tails: dict[int, Tail], user: Ints, track: Track) -> None:
    starts, stops = runs(user)
    ends = np.maximum.reduceat(track.time_ms + track.duration_ms, starts)
    columns = (user[starts], stops - starts, ends, *(column[stops - 1] for column in track[:3]))
    for who, count, end_ms, last_ms, lat, lon in zip(*(c.tolist() for c in columns), strict=True):
        tail = tails[who]
        end_ms = max(end_ms, tail.covered_until_ms)
        if last_ms > tail.last_ms:
            support = min(MAX_SUPPORT, tail.support + count)
            tails[who] = Tail(last_ms, lat, lon, support, end_ms, *tail[5:])
        else:
            tails[who] = tail._replace(covered_until_ms=end_ms)
