"""The participants' map of the closed slots, built in the background and passed on in the store."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from provider.noisemap import privacy
from provider.noisemap.corrections import Corrections
from provider.noisemap.indicators import indicators
from provider.noisemap.tally import Sums, Tally
from provider.settings.sections import Settings
from provider.store import maps, standings, state
from provider.store.database import Database
from provider.store.maps import MapVisits

_FORMAT = 1


class Layer(NamedTuple):
    """What the slots before `slot` give during it.

    `encoded` has the JSON of each cell of `shown`. `held` is in order of user.
    """

    slot: int
    shown: Tally
    encoded: NDArray[np.object_]
    held: MapVisits


class _Heading(msgspec.Struct):
    slot: int
    rules: bytes


def publish(database: Database, settings: Settings, now: float) -> None:
    """Call after a close, an import or an erasure. Running providers take the layer up."""
    while True:
        with database.read() as connection:
            replaced = maps.layer_version(connection)
            slot_s = settings.clock.slot_s
            slot = state.read(connection).open_slot or int(now // slot_s * slot_s)
            layer = build(connection, settings, slot)
        parts = [msgspec.msgpack.encode(_Heading(slot, _rules(settings))), *_packed(layer)]
        with database.write() as connection:
            # One published meanwhile may have followed an erasure, which this one would undo.
            if maps.layer_version(connection) == replaced:
                maps.replace_layer(connection, secrets.randbits(62), parts)
                return


def build(connection: Connection, settings: Settings, slot: int) -> Layer:
    corrections = Corrections(standings.everyone(connection), settings)
    since = privacy.window_start(slot, settings.map) // privacy.DAY_S * privacy.DAY_S
    shown, held, encoded = [], [], []
    for visits in _whole_cells(maps.visits_by_cell(connection, since, None, before_slot=slot)):
        trusted = corrections.trust(visits.user) > 0
        released, withheld = privacy.sort_closed(visits, slot, settings.map, trusted)
        shown.append(Tally.total([corrections.tally(visits.take(released & trusted))]))
        held.append(visits.take(withheld))
        encoded += encode_cells(shown[-1], corrections)
    waiting = MapVisits.join(held)
    waiting = waiting.take(np.argsort(waiting.user))
    return Layer(slot, Tally.join(shown), np.array(encoded, object), waiting)


def encode_cells(tally: Tally, corrections: Corrections) -> list[bytes]:
    return [msgspec.json.encode(cell) for cell in indicators(tally, corrections, decimals=1)]


def load(connection: Connection, settings: Settings, version: int, least_slot: int) -> Layer | None:
    """The published layer, unless it is too old, was made under other settings, or has gone."""
    with closing(maps.layer_parts(connection, version)) as parts:
        if (first := next(parts, None)) is None:
            return None
        heading = msgspec.msgpack.decode(first, type=_Heading)
        if heading.slot < least_slot or heading.rules != _rules(settings):
            return None

        def read(like: Any) -> NDArray[Any]:
            if like.dtype == object:
                return np.array(msgspec.msgpack.decode(next(parts)), object)
            return np.frombuffer(next(parts), like.dtype).reshape(-1, *like.shape[1:])

        shown = Tally._make(Sums._make(map(read, sums)) for sums in Tally.empty())
        encoded = read(np.empty(0, object))
        return Layer(heading.slot, shown, encoded, MapVisits._make(map(read, MapVisits.of())))


def _packed(layer: Layer) -> Iterator[bytes]:
    for array in (*(column for sums in layer.shown for column in sums), layer.encoded, *layer.held):
        yield msgspec.msgpack.encode(array.tolist()) if array.dtype == object else array.tobytes()


def _rules(settings: Settings) -> bytes:
    return msgspec.json.encode(
        [_FORMAT, settings.map, settings.contribution, settings.clock.time_zone]
    )


def _whole_cells(chunks: Iterable[MapVisits]) -> Iterator[MapVisits]:
    unfinished = MapVisits.of()
    for chunk in chunks:
        visits = MapVisits.join([unfinished, chunk])
        last = visits.cell == visits.cell[-1]
        yield visits.take(~last)
        unfinished = visits.take(last)
    yield unfinished
