"""The estimate along the streets, and the loudest and quietest of them."""

import asyncio
import gzip
from functools import partial
from typing import Literal, get_args

import msgspec
import numpy as np
from msgspec import Struct

from provider.noisemap.operator_map import street_levels
from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.map.streets import Streets
from provider.store.map import streets as stored
from provider.trial import apart
from provider.trial.folder import Trial
from provider.web import street_shapes
from provider.web.operator.kept import Kept
from provider.web.operator.whole_map import Period

# In the order of the estimate's columns.
Hours = Literal["day", "evening", "night", "all"]
_LISTED = 5


class LevelsWanted(Period, frozen=True):
    hours: Hours = "all"


class NamedStreet(Struct):
    """The mean along its measured length. `stretch` is where most people, `contributors`, were."""

    name: str
    level_db: float
    level_sd_db: float
    contributors: int
    length_m: float
    stretch: int


class StreetMap:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._levels = Kept(rest=10, at_most_s=120)

    async def gzipped_shapes(self) -> bytes:
        return await asyncio.to_thread(self._shapes)

    async def gzipped_levels(self, wanted: LevelsWanted) -> bytes:
        wanted = wanted.in_zone(self._trial.settings.clock.time_zone)
        work = partial(apart.if_large, survey, self._trial, wanted, sums_visits=not wanted.live)
        return await self._levels.answer((wanted, await asyncio.to_thread(self._version)), work)

    def _shapes(self) -> bytes:
        with self._trial.database.read() as connection:
            return street_shapes.gzipped_json(connection)

    def _version(self) -> int | None:
        with self._trial.database.read() as connection:
            return stored.version(connection)


def survey(trial: Trial, wanted: LevelsWanted) -> bytes:
    """Lists with an entry for each stretch of that `version` of the shapes, or else `null`."""
    now, column = trial.now(), get_args(Hours).index(wanted.hours)
    with trial.database.read() as connection:
        version = stored.version(connection)
        found = street_levels(
            connection, trial.settings, wanted.since_at(now), wanted.until, live=wanted.live
        )
    if found is None:
        return gzip.compress(b"null")
    level_db, sd_db = (each[:, column].astype(np.float64) for each in (found.level_db, found.sd_db))
    measured = found.measured[:, column]
    ranked = by_level(found.streets, level_db, sd_db, measured, found.contributors)
    quiet = min(_LISTED, len(ranked) // 2)
    document = {
        "version": version,
        "as_of": now,
        "level_db": level_db.round(1).tolist(),
        "level_sd_db": sd_db.round(1).tolist(),
        "measured": measured.astype(np.int8).tolist(),
        "contributors": found.contributors.tolist(),
        "measured_share": np.average(
            measured, weights=found.streets.stretches.length_m + 1e-9
        ).item(),
        "loudest": ranked[quiet:][::-1][:_LISTED],
        "quietest": ranked[:quiet],
    }
    return gzip.compress(msgspec.json.encode(document), 3)


def by_level(
    streets: Streets, level_db: Floats, sd_db: Floats, measured: Flags, contributors: Ints
) -> list[NamedStreet]:
    """Those that have a name and were measured, quietest first. A tunnel has the level above it."""
    ways, stretches = streets.ways, streets.stretches
    listed = ((ways.name != "") & ~ways.tunnel)[stretches.way] & (stretches.length_m > 0)
    rows = np.flatnonzero(listed & measured & np.isfinite(level_db))
    rows = rows[np.argsort(-contributors[rows], kind="stable")]
    names, first, street = np.unique(
        ways.name[stretches.way[rows]], return_index=True, return_inverse=True
    )
    length_m = sums(street, stretches.length_m[rows], len(names))
    # Stretches of one street mostly share their people, so their errors do not average out.
    mean_db, mean_sd_db = (
        sums(street, (each * stretches.length_m)[rows], len(names)) / length_m
        for each in (level_db, sd_db)
    )
    return [
        NamedStreet(
            name=names[row],
            level_db=round(float(mean_db[row]), 1),
            level_sd_db=round(float(mean_sd_db[row]), 1),
            contributors=int(contributors[rows[first[row]]]),
            length_m=round(length_m[row]),
            stretch=int(rows[first[row]]),
        )
        for row in np.argsort(mean_db, kind="stable")
    ]
