"""A comparison as one HTML page that loads nothing and runs no script.

A scheme has one colour in all of its pictures.
"""

import textwrap
from collections.abc import Iterable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import asdict

from testbed.compare.comparison import Comparison
from testbed.compare.findings import findings
from testbed.compare.measures import MEASURES, Measure, PairedInterval
from testbed.compare.ranking import RANKED, Entrant
from testbed.compare.rewards import REWARDS
from testbed.html_pages.pages import colour, encoded, mark, templates, unframe

_PICTURED = ("double", "half", "sitter", "greedy", "refused", "served", "waste", "retention")


def figure(value: float, measure: Measure, sign: str = "") -> str:
    if measure.is_share:
        return f"{100 * value:{sign}.1f}" + (" pt" if sign else "%")
    decimals = sum(abs(value) < bound for bound in (1, 10, 100))
    return f"{value:{sign},.{decimals}f}"


def render(comparison: Comparison) -> str:
    outcomes, responds = comparison.outcomes, bool(comparison.elasticity)
    groups = [group for each in outcomes for group in each.behaviours.values()]
    page = templates("testbed.compare").get_template("report.html")
    return page.render(
        title=f"{'Rules' if comparison.rule_sets else 'Schemes'} compared on {comparison.crowd}",
        found=comparison,
        findings=findings(comparison),
        sweep=responds and encoded(sweep(comparison)),
        opening=not responds and encoded(opening(comparison)),
        course=encoded(course(comparison)),
        ranked={key: its for key, its in RANKED.items() if responds or key != "drawn_per_map_s"},
        rewards={key: its for key, its in REWARDS.items() if key in (outcomes[0].rewards or ())},
        widest_by_behaviour={key: _widest(group[key] for group in groups) for key in groups[0]},
        rule_sets=comparison.rule_sets or {"Value": comparison.settings},
        MEASURES=MEASURES,
        RANKED=RANKED,
        asdict=asdict,
        figure=figure,
        ink=partial(ink, comparison),
        widest=_widest,
    )


def _widest(found: Iterable[PairedInterval | None]) -> float:
    return max((max(each.value, each.high or 0) for each in found if each), default=0) or 1


def ink(comparison: Comparison, entrant: Entrant) -> str:
    return colour([each.short for each in comparison.outcomes].index(entrant.short))


def sweep(comparison: Comparison) -> Figure:
    picture = Figure(figsize=(11, 3.8), layout="constrained")
    panels, rankings = picture.subplots(1, 3), comparison.rankings
    elasticities = np.array([each.elasticity for each in rankings])
    # Schemes often draw the same, and one line would hide the rest.
    nudges = 0.025 * elasticities[-1] * np.linspace(-1, 1, len(comparison.outcomes))
    for axes, name in zip(panels, ("measured_s", "map_s", "map_error_db"), strict=True):
        for outcome, nudge in zip(comparison.outcomes, nudges, strict=True):
            values = [each.of(outcome).value(name) for each in rankings]
            style = "o--" if outcome.is_pool else "o-"
            axes.plot(
                elasticities + nudge, values, style, color=ink(comparison, outcome), markersize=4
            )
        axes.set_title(RANKED[name].label, loc="left", fontsize=10)
        axes.set(xlabel="Elasticity (assumed)", xticks=elasticities)
        unframe(axes)
    for axes in panels[:2]:
        axes.set_ylim(bottom=0)
    names = [outcome.short for outcome in comparison.outcomes]
    picture.legend(panels[0].lines, names, loc="outside upper center", ncols=7, frameon=False)
    return picture


def opening(comparison: Comparison) -> Figure:
    """A panel for each measure that the findings speak of."""
    outcomes = comparison.outcomes
    found = [{**each.measures, **(each.rewards or {})} for each in outcomes]
    names = [name for name in _PICTURED if any(each.get(name) for each in found)][:5] or ["served"]
    picture = Figure(figsize=(11, 1.1 + 0.42 * len(outcomes)), layout="constrained")
    panels = picture.subplots(1, len(names), sharey=True, squeeze=False)[0]
    labels = [
        f"{each.rules} rules\n{each.title}" if each.rules else each.title for each in outcomes
    ]
    colours = [ink(comparison, each) for each in outcomes]
    for axes, name in zip(panels, names, strict=True):
        measure, row = (MEASURES | REWARDS)[name], [each.get(name) for each in found]
        values = [each.value if each else 0 for each in row]
        texts = [f"{v:.0%}" if measure.is_share else f"{v:.2f}×" for v in values]
        bars = axes.barh(range(len(values)), values, color=colours)
        axes.bar_label(bars, [t if e else "–" for t, e in zip(texts, row, strict=True)], padding=3)
        if not measure.is_share:
            mark(axes, 1)
        axes.set(xlim=(0, 1.45 * max(1, *values)), xticks=[])
        axes.set_title(textwrap.fill(measure.label, 20), loc="left", fontsize=10)
        unframe(axes, "bottom")
        axes.tick_params(left=False)
    panels[0].set_yticks(range(len(labels)), labels, fontsize=9)
    panels[0].invert_yaxis()
    return picture


def course(comparison: Comparison) -> Figure:
    picture = Figure(figsize=(11, 5), layout="constrained")
    served, present = picture.subplots(2, sharex=True)
    numbers = np.arange(1, comparison.slots + 1)
    for outcome in comparison.outcomes:
        its, marker = ink(comparison, outcome), "." if comparison.slots < 30 else ""
        share = [100 * s["served_s"] / (s["wanted_s"] or np.nan) for s in outcome.slots]
        served.plot(numbers, share, color=its, marker=marker, linewidth=1.2)
        present.plot(numbers, [s["present"] for s in outcome.slots], color=its, marker=marker)
    served.set(ylabel="Wanted time served (%)", ylim=(0, 102))
    present.set(ylabel="People present", xlabel="Slot")
    present.locator_params(integer=True, min_n_ticks=1)
    for axes in (served, present):
        unframe(axes)
    names = [outcome.short for outcome in comparison.outcomes]
    picture.legend(served.lines, names, loc="outside upper center", ncols=7, frameon=False)
    return picture
