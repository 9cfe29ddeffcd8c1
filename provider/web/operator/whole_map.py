"""The operator's map, worked out off the event loop and kept for a moment."""

import asyncio
import gzip
import time
from collections.abc import Callable
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from hubbub.errors import InputError
from provider.noisemap.operator_map import all_cells
from provider.trial.folder import Trial

# A map is kept ten times as long as it took, so an open page takes little from ingest.
_REST = 10
_KEPT_AT_LEAST_S, _KEPT_AT_MOST_S = 2, 120
_MOST_KEPT = 4

Seconds = Annotated[int, Meta(ge=0, le=10**11)]


class Period(Struct, frozen=True):
    """From `since` to `until`, or the `last_s` before now. With none of them, all time."""

    since: Seconds | None = None
    until: Seconds | None = None
    last_s: Seconds | None = None

    def __post_init__(self) -> None:
        if self.last_s is not None and (self.since, self.until) != (None, None):
            raise InputError("give last_s, or since and until, but not both")
        if self.since is not None and self.until is not None and self.since >= self.until:
            raise InputError("the period must end after it starts")


class _Kept(NamedTuple):
    gzipped: bytes
    until: float


class WholeMap:
    def __init__(self, trial: Trial, clock: Callable[[], float] = time.monotonic) -> None:
        self._trial, self._clock = trial, clock
        self._kept: dict[Period, _Kept] = {}
        self._one_at_a_time = asyncio.Lock()

    async def gzipped_json(self, period: Period) -> bytes:
        if (fresh := self._fresh(period)) is not None:
            return fresh
        async with self._one_at_a_time:
            if (fresh := self._fresh(period)) is not None:
                return fresh
            began = self._clock()
            body = await asyncio.to_thread(self._survey, period)
            now = self._clock()
            kept_s = min(max(_REST * (now - began), _KEPT_AT_LEAST_S), _KEPT_AT_MOST_S)
            self._kept.pop(period, None)
            self._kept[period] = _Kept(body, now + kept_s)
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            return body

    def _fresh(self, period: Period) -> bytes | None:
        kept = self._kept.get(period)
        return kept.gzipped if kept and self._clock() < kept.until else None

    def _survey(self, period: Period) -> bytes:
        trial, now = self._trial, self._trial.now()
        since = period.since if period.last_s is None else now - period.last_s
        with trial.database.read() as connection:
            cells = list(all_cells(connection, trial.settings, since=since, until=period.until))
        return gzip.compress(msgspec.json.encode({"as_of": now, "cells": cells}), 3)
