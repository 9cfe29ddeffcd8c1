"""A comparison as one HTML page that loads nothing and runs no script."""

from collections.abc import Iterable
from functools import partial

from msgspec.structs import asdict

from testbed.compare import plots
from testbed.compare.comparison import Comparison
from testbed.compare.findings import findings
from testbed.compare.intervals import PairedInterval
from testbed.compare.measures import MEASURES, Measure
from testbed.compare.ranking import RANKED
from testbed.compare.rewards import REWARDS
from testbed.html_pages.pages import encoded, templates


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
        sweep=responds and encoded(plots.sweep(comparison)),
        opening=not responds and encoded(plots.opening(comparison)),
        course=encoded(plots.course(comparison)),
        ranked={key: its for key, its in RANKED.items() if responds or key != "drawn_per_map_s"},
        rewards={key: its for key, its in REWARDS.items() if key in (outcomes[0].rewards or ())},
        widest_by_behaviour={key: _widest(group[key] for group in groups) for key in groups[0]},
        rule_sets=comparison.rule_sets or {"Value": comparison.settings},
        MEASURES=MEASURES,
        RANKED=RANKED,
        asdict=asdict,
        figure=figure,
        ink=partial(plots.ink, comparison),
        widest=_widest,
    )


def _widest(found: Iterable[PairedInterval | None]) -> float:
    return max((max(each.value, each.high or 0) for each in found if each), default=0) or 1
