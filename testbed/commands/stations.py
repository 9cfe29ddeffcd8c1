"""`hubbub stations`."""

from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json

_NONE = (
    "There is no station yet. Enrol a node with `hubbub user add NAME --device node`, or import a "
    "meter's file with --lat and --lon."
)


def stations(
    folder: TrialFolder = HERE,
    public: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Let `hubbub publish` show its place and its levels."),
    ] = None,
    private: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Keep it out of `hubbub publish` again."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the fixed nodes and meters with their levels, and say which may be published."""
    from rich.table import Table

    from provider.records.export_stations import summary
    from provider.store.devices import stations as stored

    if both := set(public or ()) & set(private or ()):
        raise InputError(f"{min(both)!r} is given as both --public and --private; choose one")
    with open_trial(folder) as trial:
        if public or private:
            with trial.database.write() as connection:
                for name in (*(public or ()), *(private or ())):
                    stored.set_public(connection, name, is_public=name in (public or ()))
        with trial.database.read() as connection:
            found = [
                summary(its, trial.settings.clock.time_zone) for its in stored.every(connection)
            ]
    if as_json:
        print_json(found)
        return
    table = Table(box=None, pad_edge=False)
    for title in ("Station", "Days", "Last date", "Lden", "Lnight", "Calibrated", "Public"):
        table.add_column(title, overflow="fold")
    for its in found:
        levels = (
            "-" if its[key] is None else f"{its[key]:.1f}" for key in ("lden_db", "lnight_db")
        )
        marks = ("yes" if its[key] else "no" for key in ("calibrated", "public"))
        table.add_row(its["user"], str(its["days"]), its["last_date"], *levels, *marks)
    say = console(as_json).print
    say(table if found else _NONE)
    if public:
        say("A public station shows where it stands and when it is quiet, so ask its owner first.")
    if private:
        say("A site that was published keeps its stations until you publish it again.")
