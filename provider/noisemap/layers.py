"""The participants' map of the closed slots, built in the background and passed on in the store."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import msgspec
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from provider.noisemap import privacy
from provider.noisemap.corrections import Corrections
from provider.noisemap.indicators import indicators
from provider.noisemap.tally import Tally
from provider.rules.arrays import Ints
from provider.rules.knowledge import Knowledge
from provider.settings.sections import Settings
from provider.store import map_layers, maps, state
from provider.store.database import Database
from provider.store.maps import MapVisits

_FORMAT = 4
# The parts that anything in this process still holds, by version and number, to be shared.
_IN_USE: WeakValueDictionary[tuple[int, int], NDArray[np.uint8]] = WeakValueDictionary()


class Layer(NamedTuple):
    """What the slots before `slot` give during it.

    `encoded` and `contributors` have the JSON and the number of people of each cell of `shown`.
    `held` is in order of user. `known` is empty unless visits are valued against it.
    """

    slot: int
    known: Knowledge
    shown: Tally
    encoded: NDArray[np.object_]
    contributors: Ints
    held: MapVisits

    @classmethod
    def empty(cls) -> "Layer":
        cells = np.empty(0, object), np.empty(0, np.int64)
        return cls(0, Knowledge.empty(), Tally.empty(), *cells, MapVisits.of())


class _Heading(msgspec.Struct):
    slot: int
    rules: bytes


def publish(database: Database, settings: Settings, now: float) -> None:
    """Call after a close, an import or an erasure. Running providers take the layer up."""
    while True:
        with database.read() as connection:
            replaced = map_layers.version(connection)
            slot_s = settings.clock.slot_s
            slot = state.read(connection).open_slot or int(now // slot_s * slot_s)
            layer = build(connection, settings, slot)
        heading = msgspec.msgpack.encode(_Heading(slot, _rules(settings)))
        # One published meanwhile may have followed an erasure, which this one would undo.
        if map_layers.replace(database, replaced, heading, _packed(layer[1:])):
            return


def build(connection: Connection, settings: Settings, slot: int) -> Layer:
    corrections = Corrections.stored(connection, settings)
    known, shown, held, encoded = [], [], [], []
    for visits, aside in _in_window(connection, settings, slot):
        knowledge, on_show, withheld = sort_out(visits, slot, corrections, settings, aside)
        known.append(knowledge)
        shown.append(Tally.total([corrections.tally(on_show)]))
        held.append(withheld)
        encoded += encode_cells(shown[-1], corrections)
    waiting, tally = MapVisits.join(held), Tally.join(shown)
    return Layer(
        slot=slot,
        known=Knowledge.join(known),
        shown=tally,
        contributors=np.unique(tally.stays.cell, return_counts=True)[1],
        encoded=np.array(encoded, object),
        held=waiting.take(np.argsort(waiting.user)),
    )


def sort_out(
    visits: MapVisits,
    slot: int,
    corrections: Corrections,
    settings: Settings,
    aside: MapVisits | None = None,
) -> tuple[Knowledge, MapVisits, MapVisits]:
    """What the map knows as `slot` opens, the visits on show, and those held back.

    `visits` are all that the slots before it have for some cells, but for those set `aside`.
    Only their owners' earnings know of those, as of visits that are held back for good.
    """
    trusted = corrections.trust(visits.user) > 0
    released, withheld = privacy.sort_closed(visits, slot, settings.map, trusted)
    known = Knowledge.empty()
    if settings.contribution.memory_s:
        every = MapVisits.join([visits, aside]) if aside and len(aside.cell) else visits
        more = (0, len(every.cell) - len(visits.cell))
        held = np.pad(withheld, more, constant_values=True)
        known = corrections.knowledge(every, np.pad(released, more), held, slot)
    return known, visits.take(released & trusted), visits.take(withheld)


def build_knowledge(
    connection: Connection, settings: Settings, slot: int, corrections: Corrections
) -> Knowledge:
    chunks = _in_window(connection, settings, slot)
    return Knowledge.join(
        sort_out(visits, slot, corrections, settings, aside)[0] for visits, aside in chunks
    )


def encode_cells(tally: Tally, corrections: Corrections) -> list[bytes]:
    return [msgspec.json.encode(cell) for cell in indicators(tally, corrections, decimals=1)]


def load(
    connection: Connection, settings: Settings, least_slot: int = 0, only: tuple[str, ...] = ("",)
) -> Layer | None:
    """The published layer, unless it is too old or was made under other settings.

    A large one has a hundred megabytes. With `only`, just those fields are read, such as
    "shown.periods", and the others are left empty.
    """
    if (version := map_layers.version(connection)) is None:
        return None
    try:
        heading = msgspec.msgpack.decode(map_layers.heading(connection), type=_Heading)
    except msgspec.DecodeError:
        return None  # An earlier release laid its parts out otherwise.
    if heading.slot < least_slot or heading.rules != _rules(settings):
        return None
    numbers = itertools.count(1)

    def read(name: str, like: Any) -> Any:
        if isinstance(like, tuple):
            fields = like._asdict().items()  # type: ignore[attr-defined]
            return type(like)(*(read(f"{name}{field}.", each) for field, each in fields))
        if isinstance(like, int):
            return heading.slot
        number = next(numbers)
        if not name.startswith(only):
            return like
        if (data := _IN_USE.get((version, number))) is None:
            data = _IN_USE[version, number] = map_layers.part(connection, version, number)
            data.flags.writeable = False
        if like.dtype == object:
            return np.array(msgspec.msgpack.decode(data.data), object)
        return data.view(like.dtype).reshape(-1, *like.shape[1:])

    layer: Layer = read("", Layer.empty())
    return layer


def _in_window(
    connection: Connection, settings: Settings, slot: int
) -> Iterator[tuple[MapVisits, MapVisits]]:
    """The visits to rising ranges of cells and, if the map remembers, those set aside there."""
    start, aside = privacy.window_start(slot, settings.map), MapVisits.of()
    if settings.contribution.memory_s:
        aside = maps.visits_aside(connection, start, slot)
    since = start // privacy.DAY_S * privacy.DAY_S
    for visits in _whole_cells(maps.visits_by_cell(connection, since, None, before_slot=slot)):
        within = aside.cell <= visits.cell.max(initial=0)
        yield visits, aside.take(within)
        aside = aside.take(~within)
    if len(aside.cell):
        yield MapVisits.of(), aside


def _packed(fields: Iterable[Any]) -> Iterator[bytes]:
    for each in fields:
        if isinstance(each, tuple):
            yield from _packed(each)
        else:
            yield msgspec.msgpack.encode(each.tolist()) if each.dtype == object else each.tobytes()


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
