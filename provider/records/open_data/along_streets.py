"""The published estimate along the streets, and one level for each street's name."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from provider.records.open_data.record import LEAST_RANKED_M, PublishedStreet, Stretch
from provider.rules.arrays import Ints
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.places import CellCentres
from provider.rules.map.streets import Streets, Ways
from provider.rules.map.whole import WholeEstimate

_MARGIN_M = 500
_RAILWAYS = ("rail", "light_rail", "subway", "narrow_gauge", "tram")


def around(cells: Ints, streets: Streets | None, resolution: int) -> Streets | None:
    """The ways above ground that reach a box round the published `cells`.

    Streets may have been fetched for wherever anyone measured, so their own extent must not show.
    """
    if not (streets and len(cells)):
        return None
    ways, stretches, centres = streets.ways, streets.stretches, CellCentres.of(cells)
    centres_m = streets.in_metres(centres.lat, centres.lon)
    at_m = streets.in_metres(stretches.middle_lat, stretches.middle_lon)
    low, high = centres_m.min(axis=0) - _MARGIN_M, centres_m.max(axis=0) + _MARGIN_M
    its_cells, row, _ = streets.by_cell(resolution)
    inside = ((low <= at_m) & (at_m <= high)).all(axis=1) | np.isin(its_cells, cells)[row]
    kept = np.isin(np.arange(len(ways.kind)), stretches.way[inside]) & ~ways.tunnel
    if not kept.any():
        return None
    sizes = np.diff(ways.first)
    near = Ways(
        kind=ways.kind[kept],
        name=ways.name[kept],
        tunnel=ways.tunnel[kept],
        walkable=ways.walkable[kept],
        level_db=ways.level_db[kept],
        first=np.append(0, np.cumsum(sizes[kept])),
        lat=ways.lat[np.repeat(kept, sizes)],
        lon=ways.lon[np.repeat(kept, sizes)],
    )
    return Streets(near, streets.credit)


def estimated_along(streets: Streets, whole: WholeEstimate) -> list[Stretch]:
    stretches = streets.stretches
    found = whole.at(stretches.middle_lat, stretches.middle_lon)
    points = np.column_stack([stretches.lon, stretches.lat]).round(6)
    columns = (
        streets.ways.name[stretches.way].tolist(),
        streets.ways.kind[stretches.way].tolist(),
        [line.tolist() for line in np.split(points, stretches.first[1:-1])],
        stretches.length_m.round(1).tolist(),
        found.level_db[:, ALL_HOURS].round(1).tolist(),
        found.sd_db[:, ALL_HOURS].round(1).tolist(),
        found.measured[:, ALL_HOURS].tolist(),
    )
    return list(map(Stretch._make, zip(*columns, strict=True)))


def named(stretches: Iterable[Stretch]) -> list[PublishedStreet]:
    """The loudest first."""
    by_name = defaultdict(list)
    for each in stretches:
        if each.name and each.length_m and each.kind not in _RAILWAYS:
            by_name[each.name].append(each)
    found = (_street(name, its) for name, its in by_name.items())
    return sorted(found, key=lambda street: (-street.level_db, street.name))


def _street(name: str, stretches: list[Stretch]) -> PublishedStreet:
    """Neighbouring stretches share their errors, so a longer street is taken to be no surer."""
    measured = [each for each in stretches if each.measured]
    measured_m, length_m = (sum(each.length_m for each in its) for its in (measured, stretches))
    is_ranked = measured_m >= LEAST_RANKED_M
    used = measured if is_ranked else stretches
    figures = np.array([(each.level_db, each.level_sd_db) for each in used])
    level_db, sd_db = np.average(figures, axis=0, weights=[each.length_m for each in used]).round(1)
    return PublishedStreet(
        name=name,
        level_db=float(level_db),
        level_sd_db=float(sd_db),
        low_db=float(figures[:, 0].min()),
        high_db=float(figures[:, 0].max()),
        length_m=round(length_m),
        measured_share=round(measured_m / length_m, 2),
        is_ranked=is_ranked,
    )


def kilometres(stretches: Iterable[Stretch]) -> float:
    return round(sum(each.length_m for each in stretches) / 1000, 1)
