"""`hubbub export`."""

import gzip
import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from hubbub.errors import HubbubError, InputError, os_errors_as
from provider.rules.formatting import count
from testbed.commands.flags.common import (
    HERE,
    DecimalMark,
    Encoding,
    Separator,
    Since,
    TrialFolder,
    Until,
    console,
    open_trial,
    period_of,
)

if TYPE_CHECKING:
    from provider.trial.folder import Trial


class Subject(StrEnum):
    READINGS = "readings"
    LEDGER = "ledger"
    MAP = "map"
    STREETS = "streets"
    LEVELS = "levels"
    DAYS = "days"
    CONSENTS = "consents"
    OFFERS = "offers"
    STATIONS = "stations"
    HEARD = "heard"


class ExportFormat(StrEnum):
    CSV = "csv"
    GEOJSON = "geojson"


_NOUNS = {
    Subject.READINGS: "reading",
    Subject.LEDGER: "quota",
    Subject.MAP: "cell",
    Subject.STREETS: "line",
    Subject.LEVELS: "row",
    Subject.DAYS: "person-day",
    Subject.CONSENTS: "consent",
    Subject.OFFERS: "draw",
    Subject.STATIONS: "row",
    Subject.HEARD: "tagged walk",
}
# CSV under one of these names would open in nothing.
_OTHER_FORMATS = (".shp", ".gpkg", ".kml", ".gpx", ".xlsx", ".xls", ".ods", ".parquet", ".png")
_Row = tuple[object, ...]


def export(
    subject: Annotated[
        Subject,
        typer.Argument(
            metavar="WHAT",
            help="`levels` are at your own places, `days` are each person's, and `heard` is what "
            "people tagged their walks with.",
        ),
    ],
    folder: TrialFolder = HERE,
    form: Annotated[
        ExportFormat | None,
        typer.Option(
            "--format", help="By default as --out ends, or else csv; streets are geojson."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A file to write instead of stdout; .gz compresses it.")
    ] = None,
    since: Since = None,
    until: Until = None,
    raw: Annotated[bool, typer.Option("--raw", help="Leave learned corrections out.")] = False,
    user: Annotated[
        list[str] | None, typer.Option(help="Only this user's readings; may be repeated.")
    ] = None,
    at: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="For levels: places, with lat and lon.")
    ] = None,
    hourly: Annotated[bool, typer.Option("--hourly", help="For stations: a row an hour.")] = False,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
) -> None:
    """Write a trial's readings, ledger, map, streets or study data, for pandas or QGIS."""
    from hubbub.tables.reading import Layout, open_table
    from hubbub.tables.writing import write_csv
    from provider.noisemap.operator_map import street_levels, whole_estimate
    from provider.people.enrolment import find
    from provider.records import (
        export_days,
        export_map,
        export_readings,
        export_rewards,
        export_stations,
    )
    from provider.store.map import streets
    from provider.store.people import consents

    if user and subject != Subject.READINGS:
        raise InputError(f"--user is for `hubbub export readings`; the {subject} is of everyone")
    if (subject == Subject.LEVELS) != (at is not None):
        raise InputError("`hubbub export levels` and --at TABLE go together; give both or neither")
    if hourly and subject != Subject.STATIONS:
        raise InputError("--hourly is for `hubbub export stations`")
    if raw and subject in (Subject.STREETS, Subject.LEVELS):
        raise InputError("an estimate is never raw; for that, run `hubbub export map --raw`")
    if form is None:
        usual = ExportFormat.GEOJSON if subject == Subject.STREETS else ExportFormat.CSV
        form = _format_of(out, usual) if out else usual
    if subject in (Subject.CONSENTS, Subject.OFFERS) and form != ExportFormat.CSV:
        raise InputError(f"{subject} have no positions, so export them as CSV")
    codebook = None
    if subject == Subject.DAYS:
        if since or until or raw or form != ExportFormat.CSV:
            raise InputError(
                "`hubbub export days` is a CSV of each person's whole follow-up, with no "
                "positions; it takes no --since, --until, --raw or GeoJSON"
            )
        codebook = _codebook_beside(out)
    with open_trial(folder) as trial, trial.database.read() as connection, ExitStack() as stack:
        settings = trial.settings
        start, end = period_of(since, until, settings.clock.time_zone)
        shapes: Callable[[Iterable[_Row]], Iterable[object]] | None = None
        credit = ""
        if subject in (Subject.MAP, Subject.STREETS, Subject.LEVELS):
            credit = export_map.with_licence(streets.credit(connection))
        columns: tuple[str, ...]
        rows: Iterable[_Row]
        if subject == Subject.READINGS:
            owners = find(connection, dict.fromkeys(user)) if user else None
            columns = export_readings.COLUMNS
            rows = export_readings.rows(connection, owners, since=start, until=end, raw=raw)
        elif subject == Subject.LEDGER:
            columns = export_rewards.LEDGER_COLUMNS
            rows = (
                row
                for row in export_rewards.ledger_rows(connection)
                if _is_within(row[0], start, end)
            )
        elif subject == Subject.CONSENTS:
            columns = consents.Consent._fields
            rows = (
                row
                for row in consents.read(connection)
                if _is_within(int(row.agreed_at), start, end)
            )
        elif subject == Subject.OFFERS:
            columns, rows = (
                export_rewards.DRAW_COLUMNS,
                export_rewards.draw_rows(connection, start, end),
            )
        elif subject == Subject.HEARD:
            columns, rows = (
                export_readings.HEARD_COLUMNS,
                export_readings.heard_rows(connection, start, end, raw=raw),
            )
        elif subject == Subject.STATIONS:
            columns, zone = export_stations.columns(hourly=hourly), settings.clock.time_zone
            rows = export_stations.rows(connection, zone, start, end, raw=raw, hourly=hourly)
        elif subject == Subject.DAYS:
            columns = export_days.COLUMNS
            rows = export_days.rows(connection, settings, trial.now())
        elif subject == Subject.STREETS:
            if (levels := street_levels(connection, settings, start, end)) is None:
                raise InputError("this trial has no streets; give it some with `hubbub streets`")
            columns, rows = export_map.STREET_COLUMNS, export_map.street_rows(levels)
            shapes = partial(export_map.street_features, levels)
        elif at:
            layout = Layout(encoding, separator, decimal)
            table = stack.enter_context(open_table(at, export_map.POSITION, layout))
            estimate = whole_estimate(connection, settings, start, end)
            columns, rows = export_map.at_rows(table, estimate)
        else:
            columns, shapes = export_map.COLUMNS, export_map.features
            rows = export_map.rows(connection, settings, since=start, until=end, raw=raw)

        written = 0

        def counted(items: Iterable[_Row]) -> Iterator[_Row]:
            nonlocal written
            for item in items:
                written += 1
                yield item

        with _output(out, trial) as stream:
            if form == ExportFormat.CSV:
                write_csv(stream, columns, counted(rows))
            else:
                shapes = shapes or partial(export_map.as_features, columns)
                export_map.write_geojson(stream, shapes(counted(rows)), credit)
        if out and codebook:
            with _output(codebook, trial) as stream:
                stream.write(json.dumps(export_days.codebook(out, settings), indent=2) + "\n")
    for note in table.notes if at else ():
        console(as_json=True).print(note)
    if out:
        beside = f", and their codebook to {codebook}" if codebook else ""
        # On stderr, since --out may be /dev/stdout.
        console(as_json=True).print(f"Wrote {count(written, _NOUNS[subject])} to {out}{beside}.")
    if credit:
        console(as_json=True).print(f"It draws on the streets, so credit them: {credit}")


def _codebook_beside(out: Path | None) -> Path | None:
    from provider.records.export_days import CODEBOOK_FILE, CODEBOOK_NAME

    if out is None or out.is_relative_to("/dev") or (out.exists() and not out.is_file()):
        return None
    path = out.with_name(CODEBOOK_FILE)
    with os_errors_as(InputError, f"cannot read {path}", "give --out in another folder"):
        if path == out or (
            path.exists() and f'"{CODEBOOK_NAME}"'.encode() not in path.read_bytes()
        ):
            raise InputError(
                f"the codebook would overwrite {path}, which is not Hubbub's; move it, or give "
                "--out in another folder"
            )
    return path


def _format_of(out: Path, usual: ExportFormat) -> ExportFormat:
    name = Path(out.name.lower())
    if name.suffix in _OTHER_FORMATS:
        raise InputError(
            f"Hubbub does not write {name.suffix} files; end --out with .geojson for QGIS, "
            "or with .csv for a spreadsheet"
        )
    if {".geojson", ".json"} & set(name.suffixes):
        return ExportFormat.GEOJSON
    return ExportFormat.CSV if ".csv" in name.suffixes else usual


def _is_within(time: object, start: float | None, end: float | None) -> bool:
    return isinstance(time, int) and (start or 0) <= time < (end or math.inf)


@contextmanager
def _output(path: Path | None, trial: "Trial") -> Iterator[TextIO]:
    """A file only its owner can read, since it tells where people were; whole or not at all."""
    try:
        if path is None:
            yield sys.stdout
            sys.stdout.flush()
        elif path.exists() and not path.is_file():
            with path.open("w", encoding="utf-8", newline="") as stream:
                yield stream
        else:
            _refuse_trial_files(path.resolve(), trial)
            with _draft_of(path.resolve()) as stream:
                yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        if path is None:
            raise HubbubError(f"cannot write the export: {error.strerror}") from None
        raise InputError(f"cannot write {path}: {error.strerror}; give another --out") from None


def _refuse_trial_files(target: Path, trial: "Trial") -> None:
    from provider.settings import file as settings_file

    store = Path(trial.database.url.database or "").resolve()
    own = [Path(f"{store}{ending}") for ending in ("", "-wal", "-shm", ".lock")]
    own.append((trial.folder / settings_file.FILE_NAME).resolve())
    if target in own or target.is_relative_to((trial.folder / "secrets").resolve()):
        raise InputError(f"--out would overwrite the trial's own {target.name}; give another name")


@contextmanager
def _draft_of(path: Path) -> Iterator[TextIO]:
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with ExitStack() as stack:
            stack.callback(os.close, descriptor)
            stack.callback(os.fsync, descriptor)
            file = stack.enter_context(os.fdopen(descriptor, "wb", closefd=False))
            packed = gzip.GzipFile(path.name, "wb", 6, file) if path.suffix == ".gz" else file
            yield stack.enter_context(io.TextIOWrapper(packed, "utf-8", newline=""))
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
