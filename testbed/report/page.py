"""A study's report as one HTML page. Its words and layout are in templates/."""

from provider.rules.formatting import amount, count, percent, period
from provider.settings.outcomes import OUTCOMES, late_day
from testbed.html_pages import pages
from testbed.report import plots, randomisation, wording
from testbed.report.model import Report
from testbed.report.offers import redrawing
from testbed.report.offers import wording as offer_wording


def render(report: Report) -> str:
    templates = pages.templates("testbed.report")
    templates.filters.update(
        amount=amount,
        counted=count,
        number="{:,}".format,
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
