"""`hubbub streets`."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hubbub.errors import InputError
from provider.rules.formatting import count, printable
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json

if TYPE_CHECKING:
    from provider.records.streets.request import FoundWays
    from provider.rules.map.streets import Streets
    from provider.trial.folder import Trial

_OVERPASS = "https://overpass-api.de/api/interpreter"


def _text(metavar: str, says: str) -> Any:
    return typer.Option(metavar=metavar, help=says, show_default=False)


def streets(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            show_default=False,
            readable=False,
            help="An OpenStreetMap extract (.osm or .pbf), GeoJSON, a shapefile or a GeoPackage.",
        ),
    ] = None,
    folder: TrialFolder = HERE,
    fetch: Annotated[
        bool, typer.Option("--fetch", help="Get the study's area from OpenStreetMap.")
    ] = False,
    overpass: Annotated[
        str, typer.Option(metavar="URL", help="The server to --fetch from.")
    ] = _OVERPASS,
    remove: Annotated[bool, typer.Option("--remove", help="Take the streets away.")] = False,
    layer: Annotated[str, _text("NAME", "Read only this layer of the file.")] = "",
    crs: Annotated[str, _text("CODE", "The file's projection, such as EPSG:2154.")] = "",
    class_column: Annotated[str, _text("TITLE", "The column of classes, such as primary.")] = "",
    name_column: Annotated[str, _text("TITLE", "The column of the streets' names.")] = "",
    level_column: Annotated[str, _text("TITLE", "The column of roads' own levels, in dB.")] = "",
    credit: Annotated[str, _text("TEXT", "Whose data it is, to show with the map.")] = "",
    as_json: AsJson = False,
) -> None:
    """Give the trial its streets, or replace them. With no FILE, say which it has."""
    from provider.review.steps import review
    from provider.rules.map.streets import Streets
    from provider.store.map import streets as stored

    flags = {
        "layer": layer,
        "crs": crs,
        "credit": credit,
        "class_column": class_column,
        "name_column": name_column,
        "level_column": level_column,
    }
    if (file is not None) + fetch + remove > 1:
        raise InputError("give only one of a FILE, --fetch and --remove")
    if overpass != _OVERPASS and not fetch:
        raise InputError("--overpass says whom --fetch asks; add --fetch")
    if file is None and (given := [name for name, value in flags.items() if value]):
        raise InputError(f"--{given[0].replace('_', '-')} says how to read a FILE; give one")
    with open_trial(folder) as trial:
        found = _read(trial, file, overpass, flags) if file or fetch else None
        if found or remove:
            stored.replace(trial.database, Streets(found.ways, found.credit) if found else None)
            review(trial)
        with trial.database.read() as connection:
            summary = _summary(stored.read(connection))
    if found:
        summary |= {"layers": found.layers, "left_out": found.left_out}
    if as_json:
        print_json(summary)
    else:
        console().print("\n".join(_describe(summary)))


def _read(trial: "Trial", file: Path | None, url: str, flags: dict[str, Any]) -> "FoundWays":
    import h3.api.basic_int as h3

    from provider.records.streets import confined, overpass
    from provider.records.streets.request import Request
    from provider.store.readings import visits as stored_visits

    confined.check_installed()
    with trial.database.read() as connection:
        measured = [] if trial.area else stored_visits.measured_cells(connection)
    with tempfile.TemporaryDirectory(prefix="hubbub-streets-") as scratch:
        path = file or Path(scratch, "fetched.osm")
        if file is None:
            overpass.fetch(trial.area, url, path, console(True).print)
        request = Request(
            path=path,
            name=printable(str(file or "the server's answer")),
            area=trial.area,
            measured=list(map(h3.cell_to_latlng, measured)),
            **flags,
        )
        return confined.read_streets(request)


def _summary(streets: "Streets | None") -> dict[str, Any]:
    import numpy as np

    from provider.records.streets.placing import lengths_km

    if streets is None:
        return {"ways": 0, "length_km": 0, "classes": [], "own_levels": 0, "credit": ""}
    ways, km = streets.ways, lengths_km(streets.ways)
    kinds, kind, counts = np.unique(ways.kind, return_inverse=True, return_counts=True)
    kind_km = np.bincount(kind, km)
    return {
        "ways": len(km),
        "length_km": round(float(km.sum()), 3),
        "classes": [
            {"class": kinds[n], "ways": int(counts[n]), "length_km": round(float(kind_km[n]), 3)}
            for n in np.argsort(-kind_km)
        ],
        "own_levels": int((ways.level_db > 0).sum()),
        "credit": streets.credit,
    }


def _describe(summary: dict[str, Any]) -> list[str]:
    def amount(of: dict[str, Any]) -> str:
        return f"{count(of['ways'], 'way')}, {of['length_km']:,.1f} km"

    if not summary["ways"]:
        return ["The trial has no streets. Give it some with `hubbub streets FILE`, or --fetch."]
    lines = [f"The trial's streets are {amount(summary)}:"]
    lines += [f"  {each['class']}: {amount(each)}" for each in summary["classes"]]
    if summary["own_levels"]:
        lines.append(f"With a level of their own: {summary['own_levels']:,}")
    if len(layers := summary.get("layers", ())) > 1:
        lines.append(f"Read from the layers {', '.join(layers)}. To choose one, give --layer.")
    if left_out := summary.get("left_out"):
        lines += ["Left out:", *(f"  {why}: {ways:,}" for why, ways in left_out.items())]
    return [*lines, f"Credit: {summary['credit'] or 'none; name the source with --credit'}"]
