"""`hubbub import --list` and `--undo`."""

from pathlib import Path

from provider.records.import_report import moment
from provider.records.import_undo import undo_import
from provider.review.steps import review
from provider.rules.map.visits import IMPORTED
from provider.store.imports import import_runs
from provider.store.imports.import_runs import Import
from provider.trial.folder import Trial
from testbed.console import console, print_json, printable, some


def show(folder: Path, as_json: bool) -> None:
    with Trial.open(folder) as trial, trial.database.read() as connection:
        listed, unlisted = (
            import_runs.listed(connection),
            import_runs.readings_in(connection, IMPORTED),
        )
    out = console(as_json)
    if as_json:
        print_json([each._asdict() for each in listed])
    else:
        for each in listed:
            out.print(printable(f"{each.id}  {moment(each.made_at)}  {_describe(each)}"))
    if unlisted:
        out.print(
            f"{unlisted:,} readings were imported before this list was kept, and cannot be taken "
            "back. `hubbub user erase NAME` removes a device with all its readings."
        )
    elif not listed:
        out.print("Nothing has been imported.")


def undo(folder: Path, import_id: int, as_json: bool) -> None:
    with Trial.open(folder) as trial:
        undone = undo_import(trial, import_id)
        review(trial)
    if as_json:
        print_json(undone)
    out, gone = console(as_json), undone.users_removed
    devices = f", and {gone:,} device{'s' * (gone > 1)} with no others" if gone else ""
    out.print(f"Import {import_id} is undone: removed {undone.removed:,} readings{devices}.")
    for note in undone.notes:
        out.print(f"  note: {note}")


def _describe(each: Import) -> str:
    if each.undone:
        return f"partly undone; run `hubbub import --undo {each.id}`" if each.kept else "undone"
    text = f"{each.readings:,} readings"
    if each.kept < each.readings:
        text += f" ({each.kept:,} still kept)"
    if each.files:
        text += f" from {some(each.files)}"
    return f"{text}, as {some(each.users)}" if each.users else text
