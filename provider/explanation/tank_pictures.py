"""A slot's tanks side by side, as a drawing, or in plain ASCII for a terminal or an e-mail.

Neighbours too thin to see are merged into a column of their mean heights, which keeps every
volume. Only tanks in the same state merge, so the water's surface stays at the level.
A picture names nobody but the highlighted user, so it can go to them.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from provider.explanation.drawing import INK, Drawing, Label, Line, Rectangle, Shape
from provider.explanation.tanks import ABSENT, FULL, STATES, SlotTanks
from provider.rules.arrays import opens_run, sums
from provider.rules.formatting import amount, asked, count, seconds, span
from provider.store.ledger.stored_slots import settings_of

_CHOSEN_WIDTH = 0.012
_WIDTH, _HEIGHT = 900, 470
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 880, 96, 380
_ICE, _WATER, _ROOM, _WALL = "#c3cad1", "#3f93d2", "#f6f1e4", "#6b7580"
_LEVEL, _CHOSEN, _FAINT = "#0b3d66", "#c8500a", "#555555"
_MOST_COLUMNS = 200
_LETTER_WIDTH = 7
_SKETCH_ROWS = 12


class TankColumn(NamedTuple):
    """`left` and `right` are shares of the page's width. `water` and `lid` are heights."""

    left: float
    right: float
    ice: float
    water: float
    lid: float
    state: int
    tanks: int
    chosen: bool


class Skyline(NamedTuple):
    """`top` is the greatest height worth showing: a sliver of a tank may be a million times it."""

    columns: list[TankColumn]
    top: float


def skyline(tanks: SlotTanks, user: str | None, most_columns: int) -> Skyline:
    order = np.flatnonzero(tanks.state != ABSENT)
    if not order.size:
        return Skyline([], 1.0)
    lid = tanks.ice + tanks.cap_s / tanks.area
    water = tanks.ice + tanks.quota_s / tanks.area
    key = np.where(tanks.state == FULL, lid, tanks.ice)
    order = order[np.lexsort((lid[order], key[order], tanks.state[order]))]
    area, state = tanks.area[order], tanks.state[order]
    chosen = order == (tanks.users.index(user) if user in tanks.users else -1)

    share = area / area.sum()
    width = np.where(chosen, np.maximum(share, _CHOSEN_WIDTH), share)
    width /= width.sum()
    lefts = np.cumsum(width) - width
    opens = opens_run(np.floor(lefts * most_columns), state, chosen)
    opens |= width * most_columns >= 1
    group = np.cumsum(opens) - 1
    ice, surface, lids = (
        sums(group, height[order] * area) / sums(group, area) for height in (tanks.ice, water, lid)
    )
    fields = (lefts[opens], lefts[opens] + sums(group, width), ice, surface, lids)
    rows = zip(
        *(f.tolist() for f in (*fields, state[opens], np.bincount(group), chosen[opens])),
        strict=True,
    )

    usual = float(np.quantile(lid[order], 0.8, weights=share, method="inverted_cdf"))
    if tanks.level:
        usual = min(max(usual, tanks.level), 1.6 * tanks.level)
    # Twice the usual height may be shown, but only if some lid needs it.
    highest = float(lids.max()) if lids.max() <= 2 * usual else 1.5 * usual
    for index in order[chosen]:
        # A chosen tank whose water is out of sight would pass for a dry one.
        reach = 20 if tanks.state[index] == FULL else 2
        highest = max(highest, min(float(lid[index]), reach * usual))
    return Skyline(list(map(TankColumn._make, rows)), 1.04 * highest)


def draw(tanks: SlotTanks, user: str | None = None) -> Drawing:
    slot = tanks.slot
    scheme = slot.scheme if len(slot.scheme) <= 36 else "…" + slot.scheme[-35:]
    when = span(slot.start, slot.end, settings_of(slot).clock.time_zone)
    title = f"Quotas for {when}, by {scheme}"
    summary = f"{seconds(slot.granted_s)} granted of {seconds(slot.total_s)}"
    summary += f"; {count(len(tanks.state), 'user')} {asked(tanks.declared_s, slot.demand_s)}"
    if absent := int((tanks.state == ABSENT).sum()):
        summary += f"; {absent:,} without a tank"
    shapes: list[Shape] = [
        Label(_LEFT, 26, title, size=15, bold=True),
        Label(_LEFT, 46, summary, colour=_FAINT),
    ]
    columns, top = skyline(tanks, user, _MOST_COLUMNS)
    if not columns:
        note = "No tanks: nobody could be granted a quota in this slot."
        return Drawing(_WIDTH, 110, title, [*shapes, Label(_LEFT, 84, note)])

    shapes += _axis(top)
    for column in columns:
        shapes += _tank(column, top)
    if tanks.level is not None:
        y = _y(tanks.level, top)
        shapes.append(Line(_LEFT, y, _RIGHT, y, _LEVEL, 1.5, dashed=True))
    if user is not None:
        shapes += _highlight(tanks, user, columns, top)
    shapes += _states(columns)
    shapes += _legend(tanks, columns, top)
    return Drawing(_WIDTH, _HEIGHT, title, shapes)


def _x(share: float) -> float:
    return _LEFT + share * (_RIGHT - _LEFT)


def _y(height: float, top: float) -> float:
    return _BOTTOM - min(1, height / top) * (_BOTTOM - _TOP)


def _axis(top: float) -> Iterator[Shape]:
    decade = 10.0 ** math.floor(math.log10(top / 6))
    step = next(decade * times for times in (1, 2, 5, 10, 20) if top / (decade * times) <= 6)
    for tick in range(int(top / step) + 1):
        y = _y(tick * step, top)
        yield Line(_LEFT - 4, y, _RIGHT, y, "#e4e7ea")
        yield Label(_LEFT - 7, y + 4, amount(tick * step), "end", _FAINT, 11)


def _tank(column: TankColumn, top: float) -> Iterator[Shape]:
    x, width = _x(column.left), _x(column.right) - _x(column.left)
    # Each layer stands on the ground, and its own outline hides the seam beside a merged column.
    for height, below, colour in (
        (column.lid, column.water, _ROOM),
        (column.water, column.ice, _WATER),
        (column.ice, 0, _ICE),
    ):
        if (y := _y(height, top)) < _y(below, top):
            yield Rectangle(x, y, width, _BOTTOM - y, colour, colour, 0.5)
    y = _y(column.lid, top)
    if column.tanks == 1:
        yield Line(x, y, x, _BOTTOM, _WALL, 0.6)
        yield Line(x + width, y, x + width, _BOTTOM, _WALL, 0.6)
    if column.lid <= top:
        yield Line(x, y, x + width, y, INK, 1.2)


def _highlight(
    tanks: SlotTanks, user: str, columns: list[TankColumn], top: float
) -> Iterator[Shape]:
    column = next((column for column in columns if column.chosen), None)
    if column is None:
        yield Label(_LEFT, _TOP - 22, f"{user} has no tank", colour=_CHOSEN, bold=True)
        return
    index = tanks.users.index(user)
    quota, cap = seconds(tanks.quota_s[index]), seconds(tanks.cap_s[index])
    text = f"{user}: {quota} in a tank that holds {cap}"
    left, right, y = _x(column.left), _x(column.right), _y(column.lid, top)
    middle, half = (left + right) / 2, len(text) * (_LETTER_WIDTH + 0.5) / 2
    yield Rectangle(left, y, right - left, _BOTTOM - y, "none", _CHOSEN, 2.5)
    yield Line(middle, _TOP - 16, middle, y, _CHOSEN, 1.2)
    centre = max(half, min(middle, _WIDTH - half))
    yield Label(centre, _TOP - 22, text, "middle", _CHOSEN, bold=True)


def _states(columns: list[TankColumn]) -> Iterator[Shape]:
    runs = [(state, list(run)) for state, run in groupby(columns, attrgetter("state"))]
    texts = [f"{sum(column.tanks for column in run):,} {STATES[state]}" for state, run in runs]
    widths = [len(text) * _LETTER_WIDTH + 10 for text in texts]
    free = float(_LEFT)
    for place, (_, run) in enumerate(runs):
        left, right = _x(run[0].left), _x(run[-1].right)
        yield Line(left, _BOTTOM + 8, right, _BOTTOM + 8, _WALL)
        for x in (left, right):
            yield Line(x, _BOTTOM + 3, x, _BOTTOM + 8, _WALL)
        start = min(max(free, (left + right - widths[place]) / 2), _RIGHT - sum(widths[place:]))
        free = start + widths[place]
        yield Label((start + free) / 2, _BOTTOM + 23, texts[place], "middle")


def _legend(tanks: SlotTanks, columns: list[TankColumn], top: float) -> Iterator[Shape]:
    x, y = _LEFT, _BOTTOM + 52
    keys = [(_WATER, "water: quota"), (_ROOM, "room left")]
    if tanks.ice.any():
        keys.append((_ICE, "ice: grows with cost and demand"))
    for colour, text in keys:
        yield Rectangle(x, y - 11, 13, 13, colour, _WALL, 0.6)
        yield Label(x + 19, y, text)
        x += 36 + len(text) * _LETTER_WIDTH
    if tanks.level is not None:
        yield Line(x, y - 4, x + 24, y - 4, _LEVEL, 1.5, dashed=True)
        yield Label(x + 30, y, f"water level, {amount(tanks.level)}")
    note = f"Width is {tanks.width}; area is map time."
    if any(column.tanks > 1 for column in columns):
        note += " Thin tanks are merged."
    if any(column.lid > top for column in columns):
        note += " A tank without a lid goes on above the picture."
    yield Label(_LEFT, y + 22, note, colour=_FAINT, size=11)


def sketch(tanks: SlotTanks, user: str | None = None, width: int = 64) -> list[str]:
    columns, top = skyline(tanks, user, width)
    if not columns:
        return ["No tanks: nobody could be granted a quota in this slot."]
    lefts = [column.left for column in columns]
    shown = [columns[bisect_right(lefts, (x + 0.5) / width) - 1] for x in range(width)]
    for column in columns:
        if column.chosen:
            shown[min(width - 1, int((column.left + column.right) / 2 * width))] = column

    stacks = [_stack(column, top) for column in shown]
    lines = ["".join(stack[row] for stack in stacks) for row in range(_SKETCH_ROWS)]
    if tanks.level is not None:
        lines[max(0, _rows(tanks.level, top) - 1)] += " <- level"
    lines = [line.rstrip() for line in reversed(lines) if line.strip()]
    lines.append("".join("^" if column.chosen else "-" for column in shown))
    keys = ["~ quota", ". room left"] + ["# ice"] * bool(tanks.ice.any())
    keys += [f"^ {user}"] * any(column.chosen for column in columns)
    return [*lines, "   ".join(keys), f"Width is {tanks.width}; area is map time."]


def _rows(height: float, top: float) -> int:
    return round(min(1, height / top) * _SKETCH_ROWS)


def _stack(column: TankColumn, top: float) -> str:
    ice, water, lid = (_rows(height, top) for height in (column.ice, column.water, column.lid))
    if column.water > column.ice and water == ice:
        # Any quota shows, however shallow.
        water = max(1, water)
        ice = water - 1
    return ("#" * ice + "~" * (water - ice) + "." * (lid - water)).ljust(_SKETCH_ROWS)
