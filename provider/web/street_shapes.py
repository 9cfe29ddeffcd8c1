"""The streets' shapes and names, packed for `static/shared/street-shapes.js`.

They hold no level and nothing of any person, so any page may have them and keep them.
"""

import asyncio
import gzip
from functools import lru_cache

import msgspec
import numpy as np
from aiohttp import web
from sqlalchemy import Connection

from provider.rules.arrays import Ints
from provider.rules.map.streets import CLASS_DB, Streets, Ways
from provider.store.map import streets as stored
from provider.trial.folder import Trial
from provider.web.gate import guarded

# Raise it with any change to what is packed, or browsers keep their old copies.
_FORMAT = 1
_STEPS_PER_DEGREE = 1_000_000
_RANK_FROM_DB = (60, 55, 1)
_TUNNEL = len(_RANK_FROM_DB) + 1


def street_routes(trial: Trial) -> list[web.RouteDef]:
    """`/streets.json`. A browser asks each time, and is sent them again only if they changed."""

    def read() -> tuple[str, bytes]:
        with trial.database.read() as connection:
            return f"{_FORMAT}-{stored.version(connection)}", gzipped_json(connection)

    # After a change, one request packs them while the others wait without a thread.
    packing = asyncio.Lock()

    async def send(request: web.Request) -> web.Response:
        async with packing:
            tag, body = await asyncio.to_thread(read)
        headers = {"Cache-Control": "no-cache", "ETag": f'W/"{tag}"', "Vary": "Accept-Encoding"}
        if any(known.value == tag for known in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            headers["Content-Encoding"] = "gzip"
        else:
            body = await asyncio.to_thread(gzip.decompress, body)
        return web.Response(body=body, headers=headers, content_type="application/json")

    return [web.get("/streets.json", guarded(send, trial.settings))]


def gzipped_json(connection: Connection) -> bytes:
    """`null` without streets. Quick, unless they have been replaced since the last call."""
    return _packed(stored.version(connection), stored.read(connection))


def ranks(ways: Ways) -> Ints:
    """How wide each is drawn, and from how far out.

    Ranks 0 to 2 go by a road's level. Silent ways come next, and then tunnels, which are not drawn.
    """
    class_db = np.array([CLASS_DB.get(kind, 0) for kind in ways.kind.tolist()])
    rank = np.digitize(np.where(np.isnan(ways.level_db), class_db, ways.level_db), _RANK_FROM_DB)
    return np.where(ways.tunnel, _TUNNEL, rank)


@lru_cache(maxsize=1)
def _packed(version: int | None, streets: Streets | None) -> bytes:
    shapes = streets and {"version": version, **shapes_of(streets)}
    return gzip.compress(msgspec.json.encode(shapes), 4, mtime=0)


def shapes_of(streets: Streets) -> dict[str, object]:
    ways, stretches = streets.ways, streets.stretches
    names, name = np.unique(ways.name, return_inverse=True)
    lat, lon = (
        np.diff(np.rint(degrees * _STEPS_PER_DEGREE).astype(np.int64), prepend=0).tolist()
        for degrees in (stretches.lat, np.unwrap(stretches.lon, period=360))
    )
    return {
        "credit": streets.credit,
        "names": names.tolist(),
        "way_name": name.tolist(),
        "way_rank": ranks(ways).tolist(),
        "way_walkable": ways.walkable.astype(np.int8).tolist(),
        "way_stretches": np.bincount(stretches.way).tolist(),
        "stretch_points": np.diff(stretches.first).tolist(),
        "lat_steps": lat,
        "lon_steps": lon,
    }
