"""`hubbub export`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TextIO

import typer

from hubbub.errors import InputError
from testbed.console import HERE, TrialFolder


class Subject(StrEnum):
    LEDGER = "ledger"


class Format(StrEnum):
    CSV = "csv"


def export(
    subject: Annotated[Subject, typer.Argument(metavar="ledger")],
    folder: TrialFolder = HERE,
    form: Annotated[Format, typer.Option("--format", help="The file's format.")] = Format.CSV,
    out: Annotated[Path | None, typer.Option(help="A file to write instead of stdout.")] = None,
) -> None:
    """Write a trial's ledger as a table."""
    from hubbub.tables.writing import write_csv

    from provider.exports import ledger
    from provider.trial import Trial

    with Trial.open(folder) as trial, trial.database.read() as connection, _output(out) as stream:
        write_csv(stream, ledger.COLUMNS, ledger.rows(connection))


@contextmanager
def _output(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
        return
    try:
        with path.open("w", encoding="utf-8", newline="") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another --out") from None
