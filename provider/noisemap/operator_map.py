"""The operator's map: nothing is held back, and only accounts that they ruled out are missing."""

import heapq
import time
from collections.abc import Iterator

from sqlalchemy import Connection

from hubbub.protocol.messages import Cell
from provider.noisemap import current
from provider.noisemap.layers import stored_corrections, whole_cells
from provider.rules.devices.calibration import COLUMNS
from provider.rules.map import release
from provider.rules.map.corrections import Corrections
from provider.rules.map.indicators import indicators, town_of
from provider.rules.map.tally import Sums, Tally
from provider.rules.map.whole import StreetLevels, WholeEstimate, WildLevels
from provider.settings.sections import Settings
from provider.store.ledger import state
from provider.store.map import streets
from provider.store.readings import visits as stored_visits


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
    corrections = stored_corrections(connection, settings)
    if raw:
        corrections = Corrections({}, settings, streets=corrections.streets)
    parts = list(tallies(connection, corrections, since, until))
    town = town_of(Sums.join(part.heard for part in parts), corrections)
    for tally in parts:
        for cell in indicators(tally, corrections, town, decimals=2):
            if raw:
                cell.basis = "raw"
            yield cell


def whole_estimate(
    connection: Connection,
    settings: Settings,
    since: float | None = None,
    until: float | None = None,
    live: bool = False,
) -> WholeEstimate:
    """Of a period as in `all_cells`, or if `live`, of the window of the participants' map."""
    corrections = stored_corrections(connection, settings)
    if live:
        heard = live_tally(connection, settings, corrections, time.time())[0].heard.merged()
    else:
        heard = _heard(connection, corrections, since, until)
    return WholeEstimate(heard, corrections, settings.map.resolution)


def street_levels(
    connection: Connection,
    settings: Settings,
    since: float | None = None,
    until: float | None = None,
    live: bool = False,
) -> StreetLevels | None:
    if streets.version(connection) is None:
        return None
    return whole_estimate(connection, settings, since, until, live).along_streets()


def wild_levels(connection: Connection, settings: Settings, live: bool = False) -> list[WildLevels]:
    return whole_estimate(connection, settings, live=live).wild_levels()


def tallies(
    connection: Connection, corrections: Corrections, since: float | None, until: float | None
) -> Iterator[Tally]:
    """Merged, and in order of cell. Every visit of the period is read."""
    chunks = heapq.merge(
        corrections.tallies(stored_visits.visits_by_cell(connection, since, until)),
        map(corrections.tally_archived, stored_visits.archived_by_cell(connection, since, until)),
        key=_first_cell,
    )
    return _whole_cells(chunks)


def live_tally(
    connection: Connection, settings: Settings, corrections: Corrections, now: float
) -> tuple[Tally, float]:
    """The stored layer with what it holds back, not yet merged, and the time that it is of.

    What has come since is laid over it, unless that is a great deal: the next review brings it.
    """
    slot, slot_s = state.read(connection).open_slot or int(now), settings.clock.slot_s
    layer = current.layer_to_use(connection, settings, slot - slot_s, ("shown", "held"))
    if layer is None or not (len(layer.shown.cells) or len(layer.held.cell)):
        since = release.window_start(slot, settings.map)
        return Tally.join(tallies(connection, corrections, since, None)), now
    parts = [layer.shown, *corrections.tallies([layer.held])]
    if stored_visits.slots_have_more_than(
        connection, current.MOST_VISITS, layer.slot, slot + slot_s
    ):
        return Tally.join(parts), layer.slot
    fresh = stored_visits.visits_between(connection, layer.slot, slot + slot_s + 1)
    return Tally.join([*parts, *corrections.tallies([fresh])]), now


def _heard(
    connection: Connection, corrections: Corrections, since: float | None, until: float | None
) -> Sums:
    """That part of `tallies`, which is far quicker without the histograms."""
    chunks = whole_cells(stored_visits.visits_by_cell(connection, since, until, names=COLUMNS))
    heard = Sums.join(
        corrections.heard(corrections.without_ruled_out(visits)).merged() for visits in chunks
    )
    archived = stored_visits.archived_by_cell(connection, since, until)
    older = [corrections.tally_archived(rows).heard.merged() for rows in archived]
    return Sums.join([heard, *older]).merged() if older else heard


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
