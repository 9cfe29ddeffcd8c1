"""The published estimate along the streets, and the streets in order of loudness."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from provider.records.open_data.record import Street, Stretch
from provider.rules.arrays import Ints
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.places import CellCentres
from provider.rules.map.whole import WholeEstimate

# Streets may have been fetched for wherever anyone measured, so their own extent must not show.
_MARGIN_M = 500
# With less, a street's place in the order is that of a corner which it shares with another.
_LEAST_RANKED_M = 100
_RAILWAYS = ("rail", "light_rail", "subway", "narrow_gauge", "tram")


def near(cells: Ints, whole: WholeEstimate) -> list[Stretch]:
    """The stretches above ground in a box round the published `cells`."""
    if not len(cells) or not (levels := whole.along_streets()):
        return []
    streets, stretches = levels.streets, levels.streets.stretches
    centres = CellCentres.of(cells)
    measured_m = streets.in_metres(centres.lat, centres.lon)
    at_m = streets.in_metres(stretches.middle_lat, stretches.middle_lon)
    low, high = measured_m.min(axis=0) - _MARGIN_M, measured_m.max(axis=0) + _MARGIN_M
    inside = ((low <= at_m) & (at_m <= high)).all(axis=1) | (levels.contributors > 0)
    points, first = np.column_stack([stretches.lon, stretches.lat]).round(6), stretches.first
    return [
        Stretch(
            name=streets.ways.name[stretches.way[row]],
            kind=streets.ways.kind[stretches.way[row]],
            line=points[first[row] : first[row + 1]].tolist(),
            length_m=round(float(stretches.length_m[row]), 1),
            level_db=round(float(levels.level_db[row, ALL_HOURS]), 1),
            level_sd_db=round(float(levels.sd_db[row, ALL_HOURS]), 1),
            measured=bool(levels.measured[row, ALL_HOURS]),
        )
        for row in np.flatnonzero(inside & ~streets.ways.tunnel[stretches.way]).tolist()
    ]


def ranked(stretches: Iterable[Stretch]) -> list[Street]:
    """By their measured parts, the loudest first. Neighbouring stretches share their errors."""
    by_name = defaultdict(list)
    for each in stretches:
        if each.name and each.kind not in _RAILWAYS:
            by_name[each.name].append(each)
    found = []
    for name, its in by_name.items():
        weights = [each.length_m * each.measured for each in its]
        if sum(weights) >= _LEAST_RANKED_M:
            figures = [(each.level_db, each.level_sd_db) for each in its]
            level_db, sd_db = np.average(figures, axis=0, weights=weights).round(1).tolist()
            length_m = sum(each.length_m for each in its)
            share = round(sum(weights) / length_m, 2)
            found.append(Street(name, level_db, sd_db, round(length_m), share))
    return sorted(found, key=lambda street: (-street.level_db, street.name))


def kilometres(stretches: Iterable[Stretch]) -> float:
    return round(sum(each.length_m for each in stretches) / 1000, 1)
