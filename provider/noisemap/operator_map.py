"""The operator's map: every cell, with nothing held back."""

import heapq
from collections.abc import Iterator

from sqlalchemy import Connection

from hubbub.protocol.messages import Cell
from provider.noisemap.corrections import Corrections
from provider.noisemap.indicators import indicators
from provider.noisemap.tally import Tally
from provider.settings.sections import Settings
from provider.store import maps, standings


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
    chunks = heapq.merge(
        map(corrections.tally, maps.visits_by_cell(connection, since, until)),
        map(corrections.tally_archived, maps.archived_by_cell(connection, since, until)),
        key=_first_cell,
    )
    for tally in _whole_cells(chunks):
        for cell in indicators(tally, corrections, decimals=2):
            if raw:
                cell.basis = "raw"
            yield cell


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
