"""`hubbub import`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import InputError
from hubbub.lists import some
from provider.rules.formatting import printable
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json
from testbed.commands.flags.recordings import with_recording_flags

if TYPE_CHECKING:
    from hubbub.recordings.fields import Hints
    from provider.records.import_report import ImportReport
    from provider.store.imports.import_runs import Import

_TOTALS = ("accepted", "duplicate", "different", "in_vehicle", "indoors")


@with_recording_flags
def import_(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            show_default=False,
            readable=False,
            help="Apps' exports, meters' logs, CSV, .xlsx or GeoJSON, or folders of them.",
        ),
    ] = None,
    folder: TrialFolder = HERE,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say how each file would be read, and store nothing.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="List the past imports.")] = False,
    undo: Annotated[
        int | None, typer.Option(metavar="ID", help="Take back that import, and no other.")
    ] = None,
    same_person: Annotated[
        bool | None,
        typer.Option(
            "--same-person/--not-same-person",
            help="Whether a device that has a participant's name is that participant.",
        ),
    ] = None,
    as_json: AsJson = False,
    *,
    hints: "Hints",
) -> None:
    """Add recordings from apps and sound meters to the map.

    They earn no quota, and importing a file again adds nothing twice.
    """
    from hubbub.recordings.fields import Hints

    if bool(files) + listing + (undo is not None) != 1:
        raise InputError("give either files to import, or --list, or --undo ID")
    if files:
        _import_files(files, folder, hints, dry_run, same_person, as_json)
    elif dry_run or same_person is not None or hints != Hints():
        raise InputError("--list and --undo take no flag but --dir and --json")
    elif undo is None:
        _list_imports(folder, as_json)
    else:
        _undo(folder, undo, as_json)


def _import_files(
    files: list[Path],
    folder: Path,
    hints: "Hints",
    dry_run: bool,
    same_person: bool | None,
    as_json: bool,
) -> None:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    from hubbub.recordings.sources import find_sources
    from provider.records.import_run import open_run
    from provider.records.importing import import_file
    from provider.review.steps import review

    out, errors = console(as_json), console(True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    passed_over: list[str] = []
    sources = [each for path in files for each in find_sources(path, hints, passed_over.append)]
    for note in passed_over:
        out.print(printable(note))
    reports: list[ImportReport] = []
    with (
        open_trial(folder) as trial,
        open_run(trial, dry=dry_run, same_person=same_person) as run,
        Progress(*columns, console=out, transient=True, disable=not out.is_terminal) as bar,
    ):
        task = bar.add_task("", total=len(sources))
        for source in sources:
            bar.update(task, completed=len(reports), description=printable(source.name))
            report = import_file(
                trial,
                source,
                hints,
                lambda share: bar.update(task, completed=len(reports) + share),
                run,
            )
            reports.append(report)
            if not report.error:
                out.print("\n".join(map(printable, _describe(report))))
            elif len(sources) > 1:
                (out if out.is_terminal else errors).print(printable(report.error))
        # Also after duplicates alone: the run that stored them may have been stopped short.
        if not dry_run and any(report.accepted or report.duplicate for report in reports):
            bar.update(task, completed=len(sources), description="Calibrating and mapping")
            review(trial)
    _conclude(reports, None if dry_run else run.id, dry_run, as_json)


def _conclude(
    reports: "list[ImportReport]", number: int | None, dry_run: bool, as_json: bool
) -> None:
    rejected = sum((Counter(report.rejected) for report in reports), Counter[str]())
    for report in reports:
        report.file = printable(report.file)
        report.notes = [printable(note) for note in report.notes]
        report.error = report.error and printable(report.error)
    if as_json:
        totals = {name: sum(getattr(report, name) for report in reports) for name in _TOTALS}
        run = {"id": number, "dry_run": dry_run}
        print_json({**run, **totals, "rejected": dict(rejected), "files": reports})
    elif len(reports) > 1:
        reasons = ", ".join(f"{reason} {count:,}" for reason, count in rejected.most_common())
        total = f"In all: {_counts(*reports)}"
        console().print(f"{total} ({reasons})" if reasons else total)
    if dry_run:
        console(as_json).print("This was a dry run: nothing is stored.")
    elif any(report.accepted for report in reports):
        console(as_json).print(f"To take this back, run `hubbub import --undo {number}`.")
    elif not all(report.error for report in reports):
        stored = sum(report.duplicate + report.different for report in reports)
        causes = [f"{stored:,} already stored"] * bool(stored)
        causes += [f"{rows:,} rejected as {reason}" for reason, rows in rejected.most_common()]
        console(True).print(f"Nothing was imported: {', '.join(causes) or 'there are no rows'}.")
    broken = [report for report in reports if report.error]
    if broken and len(reports) == 1:
        raise InputError(broken[0].error)
    if broken:
        raise InputError(
            f"{len(broken)} of {len(reports)} files could not be read: "
            f"{some([report.file for report in broken])}; mend them and run this again"
        )


def _describe(report: "ImportReport") -> list[str]:
    counts = _counts(report)
    lines = [f"{report.file}: {counts}" + (f", as {some(report.users)}" if report.users else "")]
    for account in (report.read_as, report.summary):
        lines += [f"  {line}" for line in (account.lines() if account else ())]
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
    if report.tagged or report.rated:
        lines.append(f"  tracks with tags: {report.tagged:,}, with a rating: {report.rated:,}")
    return lines + [f"  note: {note}" for note in report.notes]


def _counts(*reports: "ImportReport") -> str:
    accepted, duplicate, different = (
        sum(getattr(report, name) for report in reports) for name in _TOTALS[:3]
    )
    rejected = sum(sum(report.rejected.values()) for report in reports)
    counts = f"{accepted:,} accepted, {duplicate:,} duplicate, {rejected:,} rejected"
    return f"{counts}, {different:,} different from what is stored" if different else counts


def _list_imports(folder: Path, as_json: bool) -> None:
    from provider.records.import_report import moment
    from provider.rules.map.visits import IMPORTED
    from provider.store.imports import import_runs

    with open_trial(folder) as trial, trial.database.read() as connection:
        listed, unlisted = (
            import_runs.listed(connection),
            import_runs.readings_in(connection, IMPORTED),
        )
    out = console(as_json)
    if as_json:
        print_json([each._asdict() for each in listed])
    else:
        for each in listed:
            out.print(printable(f"{each.id}  {moment(each.made_at)}  {_what_is_left(each)}"))
    if unlisted:
        out.print(
            f"{unlisted:,} readings were imported before this list was kept, and cannot be taken "
            "back. `hubbub user erase NAME` removes a device with all its readings."
        )
    elif not listed:
        out.print("Nothing has been imported.")


def _undo(folder: Path, import_id: int, as_json: bool) -> None:
    from provider.records.import_run import undo_import
    from provider.review.steps import review

    with open_trial(folder) as trial:
        undone = undo_import(trial, import_id)
        review(trial)
    if as_json:
        print_json(undone)
    out, gone = console(as_json), undone.users_removed
    devices = f", and {gone:,} device{'s' * (gone > 1)} with no others" if gone else ""
    out.print(f"Import {import_id} is undone: removed {undone.removed:,} readings{devices}.")
    for note in undone.notes:
        out.print(f"  note: {note}")


def _what_is_left(each: "Import") -> str:
    if each.undone:
        return f"partly undone; run `hubbub import --undo {each.id}`" if each.kept else "undone"
    text = f"{each.readings:,} readings"
    if each.kept < each.readings:
        text += f" ({each.kept:,} still kept)"
    if each.files:
        text += f" from {some(each.files)}"
    return f"{text}, as {some(each.users)}" if each.users else text
