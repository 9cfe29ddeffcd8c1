"""The operator's map, how much of the study's area it covers, and whose levels do not fit it."""

import gzip
import time
from collections.abc import Callable
from functools import partial
from typing import Annotated, Self

import msgspec
from msgspec import Meta, Struct, structs

from hubbub.errors import InputError
from provider.noisemap.layers import stored_corrections
from provider.noisemap.operator_map import all_cells, live_tally, tallies
from provider.rules.map import framing
from provider.rules.map.coverage import coverage
from provider.rules.map.places import Box
from provider.rules.map.tally import Tally
from provider.settings.dates import moment_of
from provider.store.readings import heard
from provider.store.readings import visits as stored_visits
from provider.trial import apart
from provider.trial.folder import Trial
from provider.web.operator import overview
from provider.web.operator.kept import Kept

Seconds = Annotated[int, Meta(ge=0, le=10**11)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]


class Period(Struct, frozen=True):
    """From `since` to `until`, or the `last_s` before now. With none of them, all time.

    `live` is the window of the participants' map, which is quick at any size. With `most`, cells
    are merged until there are no more than that, and the four sides may say where to look.
    `local_since` and `local_until` give the ends as ISO times in the trial's zone instead.
    """

    since: Seconds | None = None
    until: Seconds | None = None
    local_since: str | None = None
    local_until: str | None = None
    last_s: Seconds | None = None
    live: bool = False
    most: Annotated[int, Meta(ge=200)] | None = None
    west: Longitude = -180
    south: Latitude = -90
    east: Longitude = 180
    north: Latitude = 90

    def __post_init__(self) -> None:
        if self.last_s is not None and (self.since, self.until) != (None, None):
            raise InputError("give last_s, or since and until, but not both")
        if self.live and (self.since, self.until, self.last_s) != (None, None, None):
            raise InputError("give live, or a period, but not both")
        if self.since is not None and self.until is not None and self.since >= self.until:
            raise InputError("the period must end after it starts")

    def in_zone(self, zone: str) -> Self:
        """The same period, with its ends in Unix seconds."""
        ends = {}
        for end, text in (("since", self.local_since), ("until", self.local_until)):
            if text is None:
                continue
            if getattr(self, end) is not None:
                raise InputError(f"give {end} or local_{end}, but not both")
            try:
                ends[end] = round(moment_of(text, zone, is_end=False))
            except (ValueError, OverflowError):
                raise InputError(f"a time must be like 2025-03-21T07:00, got {text!r}") from None
        period = structs.replace(self, local_since=None, local_until=None, **ends)
        period.__post_init__()
        return period

    def since_at(self, now: float) -> float | None:
        return self.since if self.last_s is None else now - self.last_s


class WholeMap:
    def __init__(self, trial: Trial, clock: Callable[[], float] = time.monotonic) -> None:
        self._trial = trial
        self._maps = Kept(rest=10, at_most_s=120, clock=clock)
        self._coverage = Kept(rest=100, at_most_s=3600, clock=clock)
        self._wild = Kept(rest=30, at_most_s=3600, clock=clock)

    async def gzipped_json(self, period: Period) -> bytes:
        period = period.in_zone(self._trial.settings.clock.time_zone)
        return await self._maps.answer(
            period,
            partial(apart.if_large, survey, self._trial, period, sums_visits=not period.live),
        )

    async def coverage_json(self) -> bytes:
        return await self._coverage.answer(None, self._cover)

    async def wild_levels_json(self) -> bytes:
        work = partial(overview.slow_to_find, self._trial)
        return await self._wild.answer(None, lambda: msgspec.json.encode(work()))

    def _cover(self) -> bytes:
        area, rules = self._trial.area, self._trial.settings.map
        with self._trial.database.scan() as connection:
            cells = stored_visits.measured_cells(connection)
        return msgspec.json.encode(coverage(cells, area, rules.resolution)._asdict())


def survey(trial: Trial, period: Period) -> bytes:
    now = trial.now()
    since = period.since_at(now)
    with trial.database.read() as connection:
        if period.most is None and not period.live:
            cells = all_cells(connection, trial.settings, since=since, until=period.until)
            return _gzipped({"as_of": now, "cells": list(cells)})
        corrections = stored_corrections(connection, trial.settings)
        if period.live:
            tally, as_of = live_tally(connection, trial.settings, corrections, now)
        else:
            tally, as_of = Tally.join(tallies(connection, corrections, since, period.until)), now
        rules = trial.settings.map
        since = now - rules.window_s if period.live else since
        town, by_cell = heard.summary(
            connection, trial.settings, rules.min_contributors, since=since, until=period.until
        )
    cells_heard = {f"{cell:x}": its._asdict() for cell, its in by_cell.items()}
    said = {"heard": {"town": town._asdict(), "cells": cells_heard}} if town else {}
    box = Box(period.west, period.south, period.east, period.north)
    return _gzipped(
        {"as_of": as_of, **framing.frame(tally, corrections, box, period.most)._asdict(), **said}
    )


def _gzipped(document: object) -> bytes:
    return gzip.compress(msgspec.json.encode(document), 3)
