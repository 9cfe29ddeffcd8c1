"""`hubbub import`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import InputError
from testbed.console import HERE, AsJson, TrialFolder, console, print_json, printable
from testbed.recording_flags import with_recording_flags

if TYPE_CHECKING:
    from hubbub.recordings.fields import Hints
    from provider.records.importing import ImportReport

_NAMES_SHOWN = 3


@with_recording_flags
def import_(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            readable=False,
            help="NoiseCapture zips, CSV or GeoJSON (gzipped too), or folders of them.",
        ),
    ],
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
    *,
    hints: "Hints",
) -> None:
    """Add recordings to the map. They earn no quota, and a second run doubles nothing."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    from hubbub.recordings.sources import find_sources
    from provider.records.importing import import_file
    from provider.review.steps import review
    from provider.trial.folder import Trial

    out, errors = console(as_json), console(True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    sources = [source for path in files for source in find_sources(path)]
    reports: list[ImportReport] = []
    with (
        Trial.open(folder) as trial,
        Progress(*columns, console=out, transient=True, disable=not out.is_terminal) as bar,
    ):
        task = bar.add_task("", total=len(sources))
        for source in sources:
            bar.update(task, completed=len(reports), description=printable(source.name))
            report = import_file(
                trial, source, hints, lambda share: bar.update(task, completed=len(reports) + share)
            )
            reports.append(report)
            if not report.error:
                out.print("\n".join(map(printable, _describe(report))))
            elif len(sources) > 1:
                (out if out.is_terminal else errors).print(printable(report.error))
        # Also after duplicates alone: the run that stored them may have been stopped short.
        if any(report.accepted or report.duplicate for report in reports):
            bar.update(task, completed=len(sources), description="Calibrating and mapping")
            review(trial)
    _conclude(reports, as_json)


def _conclude(reports: "list[ImportReport]", as_json: bool) -> None:
    accepted = sum(report.accepted for report in reports)
    duplicate = sum(report.duplicate for report in reports)
    rejected = sum((Counter(report.rejected) for report in reports), Counter[str]())
    for report in reports:
        report.file = printable(report.file)
        report.notes = [printable(note) for note in report.notes]
        report.error = report.error and printable(report.error)
    if as_json:
        totals = {"accepted": accepted, "duplicate": duplicate, "rejected": dict(rejected)}
        in_vehicle = sum(report.in_vehicle for report in reports)
        indoors = sum(report.indoors for report in reports)
        print_json({**totals, "in_vehicle": in_vehicle, "indoors": indoors, "files": reports})
    elif len(reports) > 1:
        reasons = ", ".join(f"{reason} {count:,}" for reason, count in rejected.most_common())
        total = f"In all: {_counts(accepted, duplicate, rejected.total())}"
        console().print(f"{total} ({reasons})" if reasons else total)
    broken = [report for report in reports if report.error]
    if broken and len(reports) == 1:
        raise InputError(broken[0].error)
    if broken:
        raise InputError(
            f"{len(broken)} of {len(reports)} files could not be read: "
            f"{_some([report.file for report in broken])}; mend them and run this again"
        )


def _describe(report: "ImportReport") -> list[str]:
    counts = _counts(report.accepted, report.duplicate, sum(report.rejected.values()))
    lines = [f"{report.file}: {counts}" + (f", as {_some(report.users)}" if report.users else "")]
    for reason, count in report.rejected.items():
        first = report.first_lines[reason]
        where = ", ".join(map(str, first)) + (", ..." if count > len(first) else "")
        lines.append(f"  {reason}: {count:,} ({report.lines_are}{'s' * (count > 1)} {where})")
    if report.in_vehicle:
        lines.append(
            f"  in a vehicle: {report.in_vehicle:,} of those accepted, which stay off the map "
            "(map.max_speed_m_s)"
        )
    if report.indoors:
        lines.append(f"  indoors: {report.indoors:,} of those accepted, which stay off the map")
    return lines + [f"  note: {note}" for note in report.notes]


def _counts(accepted: int, duplicate: int, rejected: int) -> str:
    return f"{accepted:,} accepted, {duplicate:,} duplicate, {rejected:,} rejected"


def _some(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
