"""The picture a demo leaves behind: the noise map, each slot's map time, and who got what."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h3
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colorizer import Colorizer
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hubbub.protocol.messages import Cell
from hubbub.units import METRES_PER_DEGREE
from provider.rules.arrays import Floats, opens_run
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.whole import StreetLevels
from provider.web.street_shapes import ranks
from testbed.demo.outcome import (
    LONGEST_REST_H,
    Ledgers,
    Payoff,
    Rest,
    SlotOutcome,
    earners,
    slot_labels,
)

_USED, _UNUSED, _BURST, _INK = "#2166ac", "#b3cde3", "#f08c00", "#222222"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10,
    "legend.frameon": False,
}

_LEVELS_DB = range(40, 85, 5)
_KM_PER_DEGREE = METRES_PER_DEGREE / 1000
_REACH_KM = 25
# By rank, for a town of this many stretches or fewer.
_WIDTH_PT, _FEW_STRETCHES = np.array([4.2, 3.2, 2.0, 1.3, 0]), 2500
_DASHES, _EDGE = (0, (2, 1.3)), "#495057"

# From rows of latitude and longitude to rows of km east and north.
_Projection = Callable[[Floats], Floats]


def save_picture(
    path: Path,
    cells: Sequence[Cell],
    slots: Sequence[SlotOutcome],
    ledgers: Ledgers,
    payoff: Payoff | None,
    along_streets: StreetLevels | None = None,
) -> None:
    """`ledgers` holds each slot's rows by its start. There is a `payoff` where points last."""
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(12, 6), dpi=110, layout="constrained")
        if payoff and any(rest.hours for rest in payoff.rests):
            axes = figure.subplot_mosaic("mss;mqr", width_ratios=[1, 0.58, 0.42])
            _draw_rests(axes["r"], payoff)
        else:
            axes = figure.subplot_mosaic("ms;mq", width_ratios=[1.15, 1])
        if payoff:
            _draw_effort(axes["q"], ledgers, payoff)
        else:
            _draw_quotas(axes["q"], slots, ledgers)
        draw_map(axes["m"], cells, along_streets)
        _draw_slots(axes["s"], slots, ledgers)
        figure.savefig(path, format="png")


def _draw_slots(axes: Axes, slots: Sequence[SlotOutcome], ledgers: Ledgers) -> None:
    at = np.arange(len(slots))
    used, granted, burst, total = (
        np.array([getattr(slot, name) for slot in slots]) / 60
        for name in ("used_s", "granted_s", "burst_s", "total_s")
    )
    demand = [sum(row.demand_s for row in ledgers[s.start] if row.contribution) / 60 for s in slots]
    axes.bar(at, used, 0.7, color=_USED, label="quota used")
    axes.bar(at, granted - used, 0.7, bottom=used, color=_UNUSED, label="unused")
    axes.bar(at, burst, 0.7, bottom=granted, color=_BURST, label="burst")
    axes.hlines(total, at - 0.43, at + 0.43, color=_INK, label="on offer")
    limited = any(slot.limit_s_per_bit is not None for slot in slots)
    whose = "demand that counts" if limited else "contributors' demand"
    axes.plot(at, demand, "D", color=_INK, mfc="white", markersize=5, label=whose)
    step = max(1, math.ceil(len(slots) / 9))
    axes.set_xticks(
        at[::step], ["\n".join(label.rsplit(" ", 1)) for label in slot_labels(slots)[::step]]
    )
    axes.set_ylim(0, 1.3 * max([*total, *demand, 1]))
    axes.set(title="Map time in each slot (UTC)", ylabel="minutes")
    axes.legend(ncols=3, loc="upper left", columnspacing=1.2, handlelength=1.2, borderpad=0)


def _draw_quotas(axes: Axes, slots: Sequence[SlotOutcome], ledgers: Ledgers) -> None:
    top = 10.0
    for scarce, colour, marker in ((False, "#1098ad", "o"), (True, "#c92a2a", "v")):
        rows = [
            row
            for slot in slots
            if slot.scarce == scarce
            for row in ledgers[slot.start]
            if row.demand_s > 0
        ]
        shares = [100 * row.quota_s / row.demand_s for row in rows]
        top = max([top, *shares])
        axes.scatter(
            [row.contribution for row in rows],
            shares,
            marker=marker,
            s=20,
            color=colour,
            alpha=0.6,
            linewidths=0,
            label=f"one person in a {'scarce' if scarce else 'spare'} slot",
        )
    axes.set_ylim(-0.04 * top, 1.22 * top)
    axes.set(
        title="What a contribution earned",
        xlabel="information added to the map, bits",
        ylabel="quota, % of demand",
    )
    axes.legend(ncols=2, loc="upper center", handletextpad=0.1, borderpad=0)


def _draw_effort(axes: Axes, ledgers: Ledgers, payoff: Payoff) -> None:
    bits, quota_s = np.array(earners(ledgers)).reshape(-1, 2).T
    axes.scatter(bits, quota_s / 60, s=20, color=_USED, alpha=0.6, linewidths=0, label="one person")
    thirds = np.array(payoff.third_quota_s) / 60
    axes.plot(payoff.third_bits, thirds, "s-", color=_INK, markersize=4, label="mean of a third")
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.3 * max([*quota_s / 60, 1]))
    axes.set(
        title="What a contribution earned",
        xlabel="mean contribution, bits",
        ylabel="mean quota, minutes a slot",
    )
    axes.legend(ncols=2, loc="upper left", handletextpad=0.3, columnspacing=1, borderpad=0)


def _draw_rests(axes: Axes, payoff: Payoff) -> None:
    hours = range(LONGEST_REST_H + 1)
    found = {rest.hours: rest for rest in payoff.rests}
    rests = [found.get(hour, Rest(hours=hour, quotas=0, mean_quota_s=0)) for hour in hours]
    minutes = [rest.mean_quota_s / 60 for rest in rests]
    bars = axes.bar(hours, minutes, 0.7, color=_USED)
    axes.bar_label(bars, [f"n={rest.quotas:,}" for rest in rests], fontsize=7, padding=2)
    axes.set_xticks(hours, [*map(str, hours[:-1]), f"{LONGEST_REST_H}+"])
    axes.set_ylim(0, 1.3 * max([*minutes, 1]))
    axes.set(
        title="What was there later",
        xlabel="hours since last measuring",
        ylabel="mean quota, minutes a slot",
    )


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
