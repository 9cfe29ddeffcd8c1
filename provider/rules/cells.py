"""The H3 cell of each reading on a track, with few calls to h3.

A call costs as much as all the other work on a reading, and a walker stays in one cell for a
minute or two. So h3 is asked about every few readings, and those between are tested against the
hexagons that it named. One that is not well inside either is left to h3, so the result is h3's own.
"""

from functools import lru_cache
from itertools import repeat
from struct import Struct

import h3.api.basic_int as h3
import numpy as np

from provider.rules.arrays import Flags, Floats, Ints, opens_run

_STRIDE = 20
# Against asking h3 about every reading, this takes 1.4 times the CPU for 60 readings, 0.4 times
# for 400 and 0.25 times for 30,000.
_FEWEST = 400
# Near enough, a small cell is a sheared regular hexagon, with these corners in its own frame.
_CORNERS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
_BENT = 0.002
_WELL_INSIDE = 0.99
_pack_frame = Struct("6d").pack
_NO_FRAME = _pack_frame(*[np.nan] * 6)


def cells_of(lat: Floats, lon: Floats, resolution: int) -> Ints:
    if len(lat) < _FEWEST:
        return _asked(lat, lon, resolution)
    asked = _asked(lat[::_STRIDE], lon[::_STRIDE], resolution)
    known, number = np.unique(asked, return_inverse=True)
    # Readings this far apart share no cells, and new frames would add 40% to the cost.
    if len(known) > 0.8 * len(asked):
        return _asked(lat, lon, resolution)
    frames = np.frombuffer(b"".join(map(_frame, known.tolist()))).reshape(len(known), -1).T

    guess = np.repeat(number, _STRIDE)[: len(lat)]
    beside = np.repeat(frames[:, number], _STRIDE, axis=1)[:, : len(lat)]
    unsure = np.flatnonzero(~_inside(lat, lon, beside))
    guess[unsure] = number[np.minimum(unsure // _STRIDE + 1, len(number) - 1)]
    unsure = unsure[~_inside(lat[unsure], lon[unsure], frames.take(guess[unsure], axis=1))]
    cells: Ints = known[guess]
    cells[unsure] = _asked(lat[unsure], lon[unsure], resolution)
    return cells


def _asked(lat: Floats, lon: Floats, resolution: int) -> Ints:
    moved = opens_run(lat, lon)
    cells = map(h3.latlng_to_cell, lat[moved].tolist(), lon[moved].tolist(), repeat(resolution))
    return np.fromiter(cells, np.int64).take(np.cumsum(moved) - 1)


def _inside(lat: Floats, lon: Floats, frames: Floats) -> Flags:
    north, east = lat - frames[0], lon - frames[1]
    a, b = frames[2] * north + frames[3] * east, frames[4] * north + frames[5] * east
    return np.asarray(np.maximum(np.maximum(abs(a), abs(b)), abs(a + b)) < _WELL_INSIDE)


@lru_cache(maxsize=50_000)
def _frame(cell: int) -> bytes:
    """A cell's centre, and the matrix that takes degrees from there to its own frame.

    There is none for a cell that is bent: a large one, or one on a pole or a seam of the grid.
    """
    corners = h3.cell_to_boundary(cell)
    if len(corners) != len(_CORNERS):
        return _NO_FRAME
    lat, lon = h3.cell_to_latlng(cell)
    offsets = [(y - lat, x - lon) for y, x in corners]
    (p, q), (r, s) = offsets[:2]
    area = p * s - q * r
    an, ae, bn, be = s / area, -r / area, -q / area, p / area
    for (north, east), (a, b) in zip(offsets, _CORNERS, strict=True):
        if abs(an * north + ae * east - a) + abs(bn * north + be * east - b) > _BENT:
            return _NO_FRAME
    return _pack_frame(lat, lon, an, ae, bn, be)
