"""A study's report as one HTML page. Its words and layout are in templates/."""

from pathlib import Path

from rich.console import Console

from provider.rules.formatting import amount, count, people, percent, period, printable
from provider.settings.outcomes import OUTCOMES, late_day
from testbed.html_pages import pages
from testbed.report import plots, randomisation, wording
from testbed.report.model import Report
from testbed.report.offers import redrawing
from testbed.report.offers import wording as offer_wording


def publish(report: Report, out: Path, console: Console) -> None:
    """Saves the page, and says its answer."""
    pages.save(render(report), out)
    sizes = wording.sizes(report.analysed)
    analysed = f"Analysed: {sizes}, over days 0 to {report.follow_up_days - 1}."
    opening, warnings = wording.opening_and_other_warnings(report)
    for line in (
        *([wording.simulation(report.simulated)] if report.simulated else []),
        *opening,
        *report.answer,
        *report.findings,
        *([analysed] if report.arms or not report.offers else []),
        *(offer_wording.size(offer) for offer in report.offers if offer.draws),
        *map(wording.exclusion, report.exclusions),
        *(f"{label}: {' '.join(other.answer)}" for label, other in wording.other_answers(report)),
        *warnings,
        *report.notes,
        f"The report is in {out}",
    ):
        console.print(printable(line))


def render(report: Report) -> str:
    templates = pages.templates("testbed.report")
    templates.filters.update(
        amount=amount,
        counted=count,
        number="{:,}".format,
        people=people,
        percent=percent,
        period=period,
        png=pages.encoded,
    )
    templates.globals.update(
        OUTCOMES=OUTCOMES,
        late_day=late_day,
        offer_wording=offer_wording,
        plots=plots,
        randomisation=randomisation,
        redrawing=redrawing,
        report=report,
        wording=wording,
    )
    title = "Simulated study report" if report.simulated else "Study report"
    return templates.get_template("report.html").render(
        title=f"{title}: {report.study}" if report.study else title
    )
