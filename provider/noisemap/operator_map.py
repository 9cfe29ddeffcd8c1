"""The operator's map: every cell, with nothing held back."""

import heapq
from collections.abc import Iterator

from sqlalchemy import Connection

from hubbub.protocol.messages import Cell
from provider.noisemap import layers, privacy
from provider.noisemap.corrections import Corrections
from provider.noisemap.indicators import indicators
from provider.noisemap.tally import Tally
from provider.settings.sections import Settings
from provider.store import maps, standings, state


def all_cells(
    connection: Connection,
    settings: Settings,
    *,
    since: float | None = None,
    until: float | None = None,
    raw: bool = False,
) -> Iterator[Cell]:
    """The cells in order, from the visits that start at `since` or later and before `until`.

    `raw` applies neither offsets nor trust, except to the archive, which was stored with both.
    """
    corrections = Corrections({} if raw else standings.everyone(connection), settings)
    for tally in tallies(connection, corrections, since, until):
        for cell in indicators(tally, corrections, decimals=2):
            if raw:
                cell.basis = "raw"
            yield cell


def tallies(
    connection: Connection, corrections: Corrections, since: float | None, until: float | None
) -> Iterator[Tally]:
    """Merged, and in order of cell. Every visit of the period is read."""
    chunks = heapq.merge(
        map(corrections.tally, maps.visits_by_cell(connection, since, until)),
        map(corrections.tally_archived, maps.archived_by_cell(connection, since, until)),
        key=_first_cell,
    )
    return _whole_cells(chunks)


def live_tally(
    connection: Connection, settings: Settings, corrections: Corrections, now: float
) -> Tally:
    """Not yet merged: the stored layer, with what it holds back and what has come since.

    Without a recent layer, the visits of its window are summed.
    """
    slot = state.read(connection).open_slot or int(now)
    layer = layers.load(connection, settings, slot - settings.clock.slot_s, ("shown", "held"))
    if layer is None:
        since = privacy.window_start(slot, settings.map)
        return Tally.join(tallies(connection, corrections, since, None))
    fresh = maps.visits_between(connection, layer.slot, slot + settings.clock.slot_s + 1)
    return Tally.join([layer.shown, corrections.tally(layer.held), corrections.tally(fresh)])


def _first_cell(tally: Tally) -> int:
    return int(tally.periods.cell[0])


def _whole_cells(chunks: Iterator[Tally]) -> Iterator[Tally]:
    """Chunks come in order of their first cell, so every cell before that one is complete."""
    unfinished = Tally.empty()
    for chunk in chunks:
        cells = unfinished.cells
        complete = cells < _first_cell(chunk)
        yield unfinished.at(cells[complete])
        unfinished = Tally.total([unfinished.at(cells[~complete]), chunk])
    yield unfinished
