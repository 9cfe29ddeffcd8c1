"""What a participant is shown of their own walks. All of it follows from their stored readings."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from sqlalchemy import Connection

from hubbub.acoustics.levels import mean_level, to_energy
from provider.people.own import walk_earnings
from provider.rules.arrays import Flags, Ints, sums
from provider.rules.cells import cells_of
from provider.rules.devices.gains import gains_and_offsets
from provider.rules.local_days import days_of
from provider.rules.map.visits import VISIT_S
from provider.rules.readings import walks
from provider.rules.readings.tracks import Track
from provider.rules.readings.walks import WalkSpan
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.people.users import User
from provider.store.readings import blocks, excluded_visits, heard, rides, spans
from provider.store.readings import visits as stored_visits

PAGE_WALKS = 20
MOST_CELLS = 5000


def track_around(connection: Connection, user_id: int, span: WalkSpan) -> Track:
    """The readings of every quarter of an hour that the span touches, and so of whole visits."""
    since, until = span.start // VISIT_S * VISIT_S, -(-span.end // VISIT_S) * VISIT_S
    return blocks.track_between(connection, user_id, since, until)


def walks_in(connection: Connection, user_id: int, tracks: Iterable[Track]) -> list[WalkSpan]:
    """An older page tells of a walk only by marking it."""
    told = spans.of(connection, user_id, "walk")
    marks = spans.of(connection, user_id, "mark")
    alone = np.array([not walks.overlaps(told, *mark) for mark in marks.tolist()], bool)
    return walks.spans_of(tracks, np.sort(np.concatenate([told, marks[alone]]), axis=0))


class OwnWalks:
    """Answers for one user, from one snapshot of the store. Every level is corrected."""

    def __init__(self, connection: Connection, user: User, settings: Settings) -> None:
        self._connection, self._user, self._settings = connection, user, settings
        self._visits = stored_visits.of_user(connection, user.id)
        self._standing = device_corrections.of(connection, user.id)
        self._tagged = heard.of(connection, user.id)

    def page(self, before: float) -> dict[str, object]:
        """The latest walks that start before a time, and the totals of all."""
        connection, user_id = self._connection, self._user.id
        every = walks_in(connection, user_id, blocks.tracks_of(connection, user_id))
        earlier = [span for span in reversed(every) if span.start < before]
        shown = earlier[:PAGE_WALKS]
        ridden_s = rides.seconds_of(connection, user_id)
        quarters = np.unique(self._ridden_ms[:-1] // 1000 // VISIT_S * VISIT_S)
        days = days_of(np.append(self._visits.start, quarters), self._settings.clock.time_zone)
        return {
            "walks": [self._figures(span, self._around(span)) for span in shown],
            "next": shown[-1].start if len(earlier) > len(shown) else None,
            "totals": {
                "walks": len(every),
                "measured_s": round(self._visits.covered_s.sum().item() + ridden_s, 3),
                "in_vehicle_s": round(ridden_s, 3),
                "days": len(np.unique(days)),
                "places": len(np.unique(self._visits.cell)),
            },
            **self._offset,
        }

    def walk(self, span: WalkSpan) -> dict[str, object] | None:
        """None if no reading is stored in the span."""
        around = self._around(span)
        if not (inside := span.holds(around.time_ms)).any():
            return None
        ridden = self._ridden(around)
        worth = walk_earnings.of(
            self._connection, self._user, self._visits, around.take(~ridden), span, self._settings
        )
        return {
            **self._figures(span, around),
            "route": walks.route(around.take(inside), ridden[inside]),
            "earns": worth and worth.as_told(),
            "discount": walk_earnings.discount(
                self._connection, self._user, self._visits, span, self._settings
            ),
            **self._offset,
        }

    def cells(self) -> dict[str, object]:
        """The latest visited. What is off the map counts only in a cell that has nothing else."""
        visits = stored_visits.of_user(self._connection, self._user.id, cut=True)
        cells, index = np.unique(visits.cell, return_inverse=True)
        on_map = sums(index, visits.on_map) > 0
        used = visits.on_map | ~on_map[index]
        energy = visits.energy / to_energy(gains_and_offsets(self._standing, visits.start)[1])
        level = mean_level(sums(index, energy * used), sums(index, visits.seconds * used))
        last = np.zeros(len(cells), np.int64)
        np.maximum.at(last, index, visits.start)
        columns = (cells, level, sums(index, visits.covered_s * used), on_map)
        rows = np.argsort(-last)[:MOST_CELLS]
        return {
            "cells": [
                {
                    "h3": f"{cell:x}",
                    "laeq_db": round(laeq_db, 1),
                    "measured_s": round(measured_s, 3),
                    "off_map": not shown,
                }
                for cell, laeq_db, measured_s, shown in zip(
                    *(column[rows].tolist() for column in columns), strict=True
                )
            ],
            "truncated": len(cells) > MOST_CELLS,
            **self._offset,
        }

    def _figures(self, span: WalkSpan, around: Track) -> dict[str, object]:
        """A ride's levels are the vehicle's, so they count only if there are no others."""
        inside, ridden = span.holds(around.time_ms), self._ridden(around)
        track, on_foot = around.take(inside), ~ridden[inside]
        seconds, resolution = walks.covered_s(track), self._settings.map.resolution
        cell = cells_of(around.lat, around.lon, resolution)
        start_ms = track.time_ms.item(0)
        known = np.append(
            self._visits.cell[self._visits.start < span.start // VISIT_S * VISIT_S],
            cell[~ridden & (around.time_ms < start_ms)],
        )
        aside = self._off_map(track)
        return {
            "start": start_ms / 1000,
            "end": min(span.end, (track.time_ms + track.duration_ms).max().item() / 1000),
            "measured_s": round(seconds.sum().item(), 3),
            "in_vehicle_s": round(seconds[~on_foot].sum().item(), 3),
            "off_map": "all" if aside.all() else "part" if aside.any() else "none",
            "new_places": len(np.setdiff1d(cell[inside & ~ridden], known)),
            "heard": self._heard_on(span),
            **walks.levels(track.take(on_foot) if on_foot.any() else track),
        }

    def _heard_on(self, span: WalkSpan) -> dict[str, object] | None:
        start_ms, end_ms = span.ms
        its = [walk for walk in self._tagged if walk.start_ms < end_ms and walk.end_ms > start_ms]
        return its[-1].as_told() if its else None

    def _around(self, span: WalkSpan) -> Track:
        track = track_around(self._connection, self._user.id, span)
        _, offset_db = gains_and_offsets(self._standing, track.time_ms // 1000)
        return track._replace(laeq_db=track.laeq_db - offset_db)

    def _ridden(self, track: Track) -> Flags:
        found = np.searchsorted(self._ridden_ms, track.time_ms)
        return np.asarray(self._ridden_ms[found] == track.time_ms)

    @cached_property
    def _ridden_ms(self) -> Ints:
        """With a time after all others, at which a search can end."""
        return np.append(rides.times_of(self._connection, self._user.id), np.iinfo(np.int64).max)

    @cached_property
    def _off_map(self) -> Callable[[Track], Flags]:
        return excluded_visits.off_map(self._connection, self._user.id)

    @property
    def _offset(self) -> dict[str, object]:
        return self._standing.usual.offset_summary()
