"""A slot's tanks in plain ASCII, which every terminal and e-mail can show."""

from bisect import bisect_right

from provider.explanation.tanks import SlotTanks
from provider.explanation.tanks_layout import TankColumn, skyline

_ROWS = 12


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
    lines = ["".join(stack[row] for stack in stacks) for row in range(_ROWS)]
    if tanks.level is not None:
        lines[max(0, _rows(tanks.level, top) - 1)] += " <- level"
    lines = [line.rstrip() for line in reversed(lines) if line.strip()]
    lines.append("".join("^" if column.chosen else "-" for column in shown))
    keys = ["~ quota", ". room left"] + ["# ice"] * bool(tanks.ice.any())
    keys += [f"^ {user}"] * any(column.chosen for column in columns)
    return [*lines, "   ".join(keys), f"Width is {tanks.width}; area is map time."]


def _rows(height: float, top: float) -> int:
    return round(min(1, height / top) * _ROWS)


def _stack(column: TankColumn, top: float) -> str:
    ice, water, lid = (_rows(height, top) for height in (column.ice, column.water, column.lid))
    if column.water > column.ice and water == ice:
        # Any quota shows, however shallow.
        water = max(1, water)
        ice = water - 1
    return ("#" * ice + "~" * (water - ice) + "." * (lid - water)).ljust(_ROWS)
