"""The participants' map of the closed slots, built in the background and passed on in the store."""

import inspect
import itertools
import zlib
from collections.abc import Iterable, Iterator
from typing import Any
from weakref import WeakValueDictionary

import msgspec
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from provider.rules.map import estimate, release
from provider.rules.map.corrections import Corrections
from provider.rules.map.indicators import town_of
from provider.rules.map.knowledge import Knowledge
from provider.rules.map.layer import Layer, encode_cells, sort_out
from provider.rules.map.tally import Tally
from provider.rules.map.visits import Visits
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.engine.database import Database
from provider.store.ledger import state
from provider.store.map import map_layers, streets
from provider.store.readings import visits as stored_visits
from provider.store.readings.visits import CellsVisited

_FORMAT = 6
# A layer has its cells ready to send, so one that another estimator made will not do.
_ESTIMATOR = zlib.crc32(inspect.getsource(estimate).encode())
# The parts that anything in this process still holds, by version and number, to be shared.
_IN_USE: WeakValueDictionary[tuple[int, int], NDArray[np.uint8]] = WeakValueDictionary()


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
        if map_layers.replace(database, replaced, heading, _packed(layer)):
            return


def stored_corrections(connection: Connection, settings: Settings) -> Corrections:
    """Most people have only a learned offset, and are read with no object for each."""
    learned = device_corrections.learned_offsets(connection)
    return Corrections(
        device_corrections.unusual(connection), settings, learned, streets.read(connection)
    )


def build(connection: Connection, settings: Settings, slot: int) -> Layer:
    corrections = stored_corrections(connection, settings)
    known, shown, held = [], [], []
    for visits, aside in _in_window(connection, settings, slot):
        knowledge, on_show, withheld = sort_out(visits, slot, corrections, settings, aside)
        known.append(knowledge)
        shown.append(Tally.total([corrections.tally(on_show)]))
        held.append(withheld)
    waiting, tally = Visits.join(held), Tally.join(shown)
    town = town_of(tally.heard, corrections)
    encoded = [cell for part in shown for cell in encode_cells(part, corrections, town)]
    return Layer(
        slot=slot,
        known=Knowledge.join(known),
        shown=tally,
        town=town,
        contributors=np.unique(tally.stays.cell, return_counts=True)[1],
        encoded=np.array(encoded, object),
        held=waiting.take(np.argsort(waiting.user)),
    )


def build_knowledge(
    connection: Connection,
    settings: Settings,
    slot: int,
    corrections: Corrections,
    cells: CellsVisited,
) -> Knowledge:
    """It is whole for these cells alone."""
    chunks = _in_window(connection, settings, slot, cells)
    return Knowledge.join(
        sort_out(visits, slot, corrections, settings, aside)[0] for visits, aside in chunks
    )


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
        if isinstance(like, tuple | Visits):
            fields = _fields(like).items()
            return type(like)(**{field: read(f"{name}{field}.", each) for field, each in fields})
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
    connection: Connection, settings: Settings, slot: int, cells: CellsVisited | None = None
) -> Iterator[tuple[Visits, Visits]]:
    """The visits to rising ranges of cells and, if the map remembers, those set aside there."""
    start, aside = release.window_start(slot, settings.map), Visits.empty()
    if settings.contribution.memory_s:
        aside = stored_visits.visits_aside(connection, start, slot)
    since = release.first_day(slot, settings.map)
    for visits in whole_cells(
        stored_visits.visits_by_cell(connection, since, None, before_slot=slot, cells=cells)
    ):
        within = aside.cell <= visits.cell.max(initial=0)
        yield visits, aside.take(within)
        aside = aside.take(~within)
    if len(aside.cell):
        yield Visits.empty(), aside


def _fields(table: Any) -> dict[str, Any]:
    return table.columns() if isinstance(table, Visits) else dict(table._asdict())


def _packed(table: Any) -> Iterator[bytes]:
    """Each array of a layer. Its slot goes in the heading."""
    for each in _fields(table).values():
        if isinstance(each, tuple | Visits):
            yield from _packed(each)
        elif isinstance(each, np.ndarray):
            yield msgspec.msgpack.encode(each.tolist()) if each.dtype == object else each.tobytes()


def _rules(settings: Settings) -> bytes:
    return msgspec.json.encode(
        [_FORMAT, _ESTIMATOR, settings.map, settings.contribution, settings.clock.time_zone]
    )


def whole_cells(chunks: Iterable[Visits]) -> Iterator[Visits]:
    """Chunks in order of cell, cut again so that no cell spans two."""
    unfinished = Visits.empty()
    for chunk in chunks:
        visits = Visits.join([chunk.take(slice(0)), unfinished, chunk])
        last = visits.cell == visits.cell[-1]
        yield visits.take(~last)
        unfinished = visits.take(last)
    yield unfinished
