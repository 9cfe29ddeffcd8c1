"""The noise map in a demo's picture: the estimate along the streets, or else in each cell."""

import math
from collections.abc import Callable, Sequence

import h3
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colorizer import Colorizer
from matplotlib.colors import BoundaryNorm
from matplotlib.lines import Line2D

from hubbub.protocol.messages import Cell
from hubbub.units import METRES_PER_DEGREE
from provider.rules.arrays import Floats, opens_run
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.whole import StreetLevels
from provider.web.street_shapes import ranks

_LEVELS_DB = range(40, 85, 5)
_KM_PER_DEGREE = METRES_PER_DEGREE / 1000
_REACH_KM = 25
# By rank, for a town of this many stretches or fewer.
_WIDTH_PT, _FEW_STRETCHES = np.array([4.2, 3.2, 2.0, 1.3, 0]), 2500
_DASHES, _EDGE = (0, (2, 1.3)), "#495057"

# From rows of latitude and longitude to rows of km east and north.
_Projection = Callable[[Floats], Floats]


def draw_map(axes: Axes, cells: Sequence[Cell], along: StreetLevels | None) -> None:
    if not cells:
        axes.set_title("Noise map: no usable readings")
        axes.set_axis_off()
        return
    # Recordings from several towns would shrink every cell to nothing, so show the main one.
    centres = np.array([h3.cell_to_latlng(cell.h3) for cell in cells])
    if along:
        centres = np.column_stack([along.streets.ways.lat, along.streets.ways.lon])
    origin = centres[np.abs(centres - np.median(centres, axis=0)).sum(axis=1).argmin()]
    scale = _KM_PER_DEGREE * np.array([1, math.cos(math.radians(origin[0]))])

    def in_km(degrees: Floats) -> Floats:
        return np.asarray(((degrees - origin + 180) % 360 - 180) * scale)[:, ::-1]

    inferno = mpl.colormaps["inferno_r"]
    colours = Colorizer(inferno, BoundaryNorm(list(_LEVELS_DB), inferno.N, extend="both"))
    if along:
        _draw_streets(axes, along, in_km, colours)
    else:
        _draw_cells(axes, cells, in_km, colours)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_facecolor("#e9ecef")
    axes.set_xlabel(f"km east of {origin[0]:.3f}, {origin[1]:.3f}")
    axes.set_ylabel("km north")
    label = "estimated usual level, dB"
    axes.figure.colorbar(axes.collections[-1], ax=axes, label=label, shrink=0.8, pad=0.02)


def _draw_cells(axes: Axes, cells: Sequence[Cell], in_km: _Projection, colours: Colorizer) -> None:
    shapes = [in_km(np.array(h3.cell_to_boundary(cell.h3))) for cell in cells]
    near = [row for row, shape in enumerate(shapes) if np.abs(shape).max() < _REACH_KM]
    axes.add_collection(
        PolyCollection(
            [shapes[row] for row in near],
            array=np.array([cells[row].level_db for row in near], np.float64),
            colorizer=colours,
            edgecolors="#868e96",
            linewidths=0.2,
        )
    )
    left_out = len(cells) - len(near)
    axes.set_title(
        f"Noise map: {len(near):,} cells" + (f", and {left_out:,} elsewhere" if left_out else "")
    )


def _draw_streets(axes: Axes, along: StreetLevels, in_km: _Projection, colours: Colorizer) -> None:
    streets, stretches = along.streets, along.streets.stretches
    points = in_km(np.column_stack([stretches.lat, stretches.lon]))
    level_db, measured = along.level_db[:, ALL_HOURS], along.measured[:, ALL_HOURS]
    share = np.average(measured, weights=stretches.length_m)
    # Stretches that look alike are one line, since each may be shorter than a dash.
    starts = np.flatnonzero(opens_run(stretches.way, measured, np.digitize(level_db, _LEVELS_DB)))
    level_db, measured, first = level_db[starts], measured[starts], stretches.first[starts]
    lines = np.split(points, first[1:])
    width = _WIDTH_PT[ranks(streets.ways)[stretches.way[starts]]]
    width *= min(1, math.sqrt(_FEW_STRETCHES / len(stretches.way)))
    is_drawn = (width > 0) & (np.abs(points[first]).max(axis=1) < _REACH_KM)
    order = np.argsort(width, kind="stable")
    dashed, solid = (order[(is_drawn & kind)[order]] for kind in (~measured, measured))
    for rows, widths, look in (
        (dashed, 0.6 * width, {"array": level_db[dashed], "linestyles": [_DASHES]}),
        (solid, 1.25 * width, {"colors": _EDGE, "capstyle": "round"}),
        (solid, width, {"array": level_db[solid], "capstyle": "round"}),
    ):
        layer = LineCollection([lines[row] for row in rows], colorizer=colours)
        axes.add_collection(layer)
        layer.set(linewidths=widths[rows], **look)

    axes.set_title(
        f"Noise map: {stretches.length_m.sum() / 1000:,.0f} km of streets, {share:.0%} measured"
    )
    keys = [
        Line2D([], [], color=_EDGE, linewidth=2.5, label="measured nearby"),
        Line2D([], [], color=_EDGE, linewidth=1.5, linestyle=_DASHES, label="only modelled"),
    ]
    axes.margins(0.02, 0.08)
    axes.legend(handles=keys, ncols=2, loc="upper left")
    link = ", openstreetmap.org/copyright" if "OpenStreetMap" in streets.credit else ""
    corner = {"transform": axes.transAxes, "ha": "right", "fontsize": 7, "parse_math": False}
    axes.text(0.99, 0.01, streets.credit + link, **corner)  # type: ignore[arg-type]
