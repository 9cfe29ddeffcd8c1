"""From a trial's store to what may be published. Offsets and levels are fitted afresh."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import h3.api.basic_int as h3
import numpy as np
from sqlalchemy import Connection

from hubbub.units import HOUR_S
from provider.noisemap import scoring
from provider.records.open_data import along_streets
from provider.records.open_data.choosing import Chosen, chosen
from provider.records.open_data.record import (
    ODBL,
    OSM_URL,
    Credit,
    OpenCell,
    OpenCoverage,
    OpenData,
    OpenTotals,
)
from provider.rules.arrays import Ints, group_numbers, sums
from provider.rules.cells import cells_of
from provider.rules.devices.gains import Devices
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.heard import HeardMap, heard_map
from provider.rules.map.indicators import basis_of
from provider.rules.map.release import least_published
from provider.rules.map.skill import refitted
from provider.rules.map.streets import Streets
from provider.rules.map.tally import Sums
from provider.rules.map.visits import IMPORTED, periods_of
from provider.rules.map.whole import WholeEstimate
from provider.rules.stations.figures import Figures
from provider.settings.sections import Settings
from provider.store.map import streets as stored_streets
from provider.store.readings import heard as stored_heard


def gather(connection: Connection, settings: Settings, credits: Sequence[str] = ()) -> OpenData:
    """`credits` say whose the measurements are."""
    least, used = least_published(settings.map), chosen(connection, settings)
    streets = stored_streets.read(connection)
    people = len(np.unique(used.visits.user))
    corrections = refitted(used.visits, Devices(used.standings), people, settings, streets)
    older = (corrections.tally_archived(rows).heard for rows in used.archived)
    heard = Sums.join([corrections.heard(used.visits), *older]).merged()
    whole = WholeEstimate(heard, corrections, settings.map.resolution)
    numbers = np.unique(heard.cell)
    cells = _cells(numbers, whole, _contributors(numbers, used, settings), least)
    near = along_streets.around(numbers, streets, settings.map.resolution)
    stretches = along_streets.estimated_along(near, whole) if near else []
    return OpenData(
        least_people=least,
        resolution=settings.map.resolution,
        time_zone=settings.clock.time_zone,
        basis=basis_of(corrections.pinned_share(used.visits)) if cells else None,
        has_streets=streets is not None,
        cells=cells,
        stretches=stretches,
        streets=near,
        named=along_streets.named(stretches),
        coverage=OpenCoverage(
            cells=len(cells),
            area_km2=round(sum(map(h3.cell_area, numbers.tolist())), 2),
            street_km=along_streets.kilometres(stretches),
            measured_street_km=along_streets.kilometres(s for s in stretches if s.measured),
        ),
        totals=_totals(used, settings) if cells else None,
        skill=_skill(connection, settings, used, least),
        bounds=_bounds(numbers) if cells else None,
        heard=_heard(connection, settings, used, least),
        stations=_stations(used, settings),
        credits=[*(Credit("measurements", text) for text in credits), *_credit_of(streets)],
        untold=used.untold,
        unwilling=used.unwilling,
        lacks_credit=not credits and bool((used.visits.slot <= IMPORTED).any()),
    )


def _contributors(cells: Ints, used: Chosen, settings: Settings) -> Ints:
    """A row for each cell, with columns as in `Estimate`."""
    count, zone = np.zeros((len(cells), 4), np.int64), settings.clock.time_zone
    visits = used.visits.take(used.by_person)
    row = np.searchsorted(cells, visits.cell)
    for column in (periods_of(visits.start, zone), np.full(len(row), ALL_HOURS)):
        _, first = group_numbers(row, column, visits.user)
        np.add.at(count, (row[first], column[first]), 1)
    for rows in used.archived:
        for column in (periods_of(rows.start, zone), np.full(len(rows.cell), ALL_HOURS)):
            np.maximum.at(count, (np.searchsorted(cells, rows.cell), column), rows.contributors)
    return count


def _cells(cells: Ints, whole: WholeEstimate, people: Ints, least: int) -> list[OpenCell]:
    """A night's level that is one person's would say when they were out, so periods count too."""
    found = whole.in_cells(cells)
    level_db, sd_db = found.level_db.round(1).tolist(), found.sd_db.round(1).tolist()
    shown = found.measured & (people >= least)
    opened = []
    for row, cell in enumerate(cells.tolist()):
        lat, lon = h3.cell_to_latlng(cell)
        day, evening, night = (level_db[row][n] if shown[row, n] else None for n in range(3))
        opened.append(
            OpenCell(
                cell=f"{cell:x}",
                lat=round(lat, 6),
                lon=round(lon, 6),
                level_db=level_db[row][ALL_HOURS],
                level_sd_db=sd_db[row][ALL_HOURS],
                day_db=day,
                evening_db=evening,
                night_db=night,
                contributors=int(people[row, ALL_HOURS]),
            )
        )
    return opened


def _totals(used: Chosen, settings: Settings) -> OpenTotals:
    visits, zone = used.visits.take(used.by_person), ZoneInfo(settings.clock.time_zone)
    each_s = sums(np.unique(visits.user, return_inverse=True)[1], visits.seconds)
    starts = np.concatenate([visits.start, *(rows.start for rows in used.archived)])
    seconds = each_s.sum() + sum(rows.seconds.sum() for rows in used.archived)
    return OpenTotals(
        people=max([len(each_s), *(int(rows.contributors.max()) for rows in used.archived)]),
        hours=round(float(seconds) / HOUR_S, 1),
        first_month=f"{datetime.fromtimestamp(int(starts.min()), zone):%Y-%m}",
        last_month=f"{datetime.fromtimestamp(int(starts.max()), zone):%Y-%m}",
        median_minutes=max(1, round(float(np.median(each_s)) / 60)) if len(each_s) else None,
    )


def _skill(
    connection: Connection, settings: Settings, used: Chosen, least: int
) -> scoring.Scores | None:
    """A score that rests on too few people is theirs, and no measure of the map."""
    if not len(used.visits.cell):
        return None
    scores = scoring.scores_of(connection, settings, used.visits, used.standings)
    inside, everywhere = (
        each if each and each.people >= least else None
        for each in (scores.measured_cells, scores.everywhere)
    )
    return scores._replace(measured_cells=inside, everywhere=everywhere)


def _heard(connection: Connection, settings: Settings, used: Chosen, least: int) -> HeardMap:
    """A walk's tags count only where its readings do."""
    visits, resolution = used.visits.take(used.by_person), settings.map.resolution
    people, placed = set(visits.user.tolist()), []
    walks = stored_heard.everyones(connection, None, None)
    told = (walk for walk in walks if walk.user_id in people and walk.tells_of_the_street)
    for walk, track, on_map in stored_heard.with_readings(connection, told):
        inside = on_map & visits.hold(walk.user_id, track, resolution, settings.clock.slot_s)
        cells = cells_of(track.lat[inside], track.lon[inside], resolution)
        placed.append((walk, set(cells.tolist())))
    return heard_map(placed, least)


def _stations(used: Chosen, settings: Settings) -> list[Figures]:
    """From north to south, since the order of the accounts would hint at their names."""
    found = [its.figures(settings.clock.time_zone) for its in used.public_stations]
    found.sort(key=lambda its: (-its.lat, its.lon))
    return [its._replace(lat=round(its.lat, 3), lon=round(its.lon, 3)) for its in found]


def _bounds(cells: Ints) -> tuple[float, float, float, float]:
    lat, lon = np.concatenate([h3.cell_to_boundary(cell) for cell in cells.tolist()]).round(6).T
    return float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max())


def _credit_of(streets: Streets | None) -> list[Credit]:
    if not (streets and streets.credit):
        return []
    terms = (ODBL.name, OSM_URL) if "OpenStreetMap" in streets.credit else ()
    return [Credit("streets", streets.credit, *terms)]
