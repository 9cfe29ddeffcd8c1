"""The report's pictures."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter

from provider.rules.formatting import printable
from provider.settings.outcomes import OUTCOMES, late_day
from testbed.html_pages.pages import GREY, colour, mark, unframe
from testbed.report.model import OfferEffect, Report, Tested
from testbed.report.wording import outcome_of

_LONGEST_LABEL = 24
_WIDEST_RATIO = 100


def effects(report: Report) -> Figure:
    """A panel for each outcome, with a dot and an interval for each arm."""
    arms = [arm.arm for arm in report.arms]
    keys = list(dict.fromkeys(each.outcome for each in report.effects if each.p is not None))
    picture = Figure(figsize=(9.5, 0.9 + 0.42 * len(arms)), layout="constrained")
    panels = picture.subplots(
        1, len(keys), sharey=True, squeeze=False, gridspec_kw={"wspace": 0.08}
    )[0]
    for axes, key in zip(panels, keys, strict=True):
        outcome, shown = OUTCOMES[key], [each for each in report.effects if each.outcome == key]
        mark(axes, outcome.nothing)
        for row, effect in enumerate(shown, 1):
            _interval(axes, effect, row, colour(row))
        title = outcome.label + " (primary)" * (key == report.primary)
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
        axes.set_xlabel(f"{outcome.unit.capitalize()}, against {_label(arms[0])}", color=GREY)
        unframe(axes, "left")
        axes.tick_params(left=False)
        if key == "measured" and report.simulated:
            control, *planted = (report.simulated.planted.get(arm, 1) for arm in arms)
            _crosses(axes, [control and ratio / control for ratio in planted])
        if outcome.is_ratio:
            _ratio_axis(axes)
        else:
            axes.locator_params(axis="x", nbins=5)
            ticks = FuncFormatter(lambda x, _, scale=outcome.scale: f"{scale * x:zg}")
            axes.xaxis.set_major_formatter(ticks)
    panels[0].set_yticks(range(1, len(arms)), map(_label, arms[1:]))
    panels[0].set_ylim(len(arms) - 0.4, 0.4)
    return picture


def offer(effect: OfferEffect, planted: float | None) -> Figure:
    """The answer, and below it the same with other people counted."""
    rows = len(effect.checks)
    picture = Figure(figsize=(9.5, 0.7 + 0.36 * rows), layout="constrained")
    axes = picture.subplots()
    mark(axes, 1)
    for row, check in enumerate(effect.checks, 1):
        _interval(axes, check, row, colour(5 if row == 1 else 0))
    _crosses(axes, [planted or 0])
    _ratio_axis(axes)
    axes.set_xlabel("Times as long when drawn", color=GREY)
    unframe(axes, "left")
    axes.tick_params(left=False)
    axes.set_yticks(range(1, rows + 1), [check.label for check in effect.checks])
    axes.set_ylim(rows + 0.6, 0.4)
    return picture


def retention(report: Report) -> Figure:
    picture = Figure(figsize=(9.5, 3.4), layout="constrained")
    axes = picture.subplots()
    drawn = [(index, arm) for index, arm in enumerate(report.arms) if arm.analysed]
    marker = "." if report.follow_up_days <= 45 else ""
    lines = [
        axes.plot(arm.retention_curve, color=colour(index), linewidth=2, marker=marker)[0]
        for index, arm in drawn
    ]
    mark(axes, late_day(report.follow_up_days))
    axes.set(xlabel="Days from a person's own start", ylabel="Measured on this day or later")
    axes.set(ylim=(0, 1.02))
    axes.margins(x=0.01)
    axes.locator_params(axis="x", integer=True)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    unframe(axes)
    labels = [f" {_label(arm.arm)} ({arm.analysed:,})" for _, arm in drawn]
    picture.legend(lines, labels, loc="outside upper center", ncols=4, frameon=False)
    return picture


def _interval(axes: Axes, effect: Tested, row: int, ink: str) -> None:
    if effect.estimate is None or effect.low is None or effect.high is None:
        axes.text(0.02, row, "not tested", color=GREY, transform=axes.get_yaxis_transform())
        return
    points = [effect.low, effect.estimate, effect.high]
    markers = ["|", "o", "|"]
    if outcome_of(effect).is_ratio:
        cut = [min(max(x, 1 / _WIDEST_RATIO), _WIDEST_RATIO) for x in points]
        markers = [
            "<" if x < at else ">" if x > at else marker
            for x, at, marker in zip(points, cut, markers, strict=True)
        ]
        points = cut
    axes.plot(points, [row] * 3, color=ink, linewidth=2.5)
    for x, marker in zip(points, markers, strict=True):
        axes.plot(x, row, marker=marker, color=ink, markersize=9)


def _crosses(axes: Axes, planted: list[float]) -> None:
    for row, ratio in enumerate(planted, 1):
        if ratio:
            axes.plot(ratio, row, marker="x", color="black", markersize=8)


def _ratio_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, 0.48), max(high, 2.1))
    axes.xaxis.set_major_locator(LogLocator(2 if math.log2(high / low) < 6 else 10, numticks=9))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))


def _label(name: str) -> str:
    """Between two dollar signs, matplotlib would read a name as mathematics."""
    name = printable(name)
    short = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
    return short.replace("$", r"\$")
