"""Save a report's page, and say its answer."""

from pathlib import Path

from rich.console import Console

from provider.rules.formatting import printable
from testbed.html_pages import pages
from testbed.report import wording
from testbed.report.model import Report
from testbed.report.offers import wording as offer_wording
from testbed.report.page import render


def publish(report: Report, out: Path, console: Console) -> None:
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
