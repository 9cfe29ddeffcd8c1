"""`hubbub invite`, and its `list`, `show` and `withdraw`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from hubbub.errors import InputError
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json

if TYPE_CHECKING:
    from provider.people.invites import Invitation
    from provider.trial.folder import Trial

app = typer.Typer(subcommand_metavar="[COMMAND]")

Number = Annotated[
    int, typer.Argument(metavar="ID", help="As in `invite list`.", show_default=False)
]
Poster = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a poster to print.")]


@app.callback(invoke_without_command=True)
def make(
    context: typer.Context,
    places: Annotated[int | None, typer.Option(help="How many people may join.")] = None,
    ends: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The last day on which they may.")
    ] = None,
    poster: Poster = None,
    test: Annotated[
        bool, typer.Option("--test", help="For trying out: in no arm, and in no report.")
    ] = False,
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
) -> None:
    """Make a link and a poster by which people enrol themselves."""
    from provider.people import invites
    from testbed.enrolment.join_sheet import check_sheet_path

    if command := context.invoked_subcommand:
        if places is not None or ends or poster or test or as_json or folder != HERE:
            raise InputError(f"put the flags after `{command}`, as in `hubbub invite list --json`")
        return
    if places is None:
        raise InputError("give --places N for a new invite, or run `hubbub invite list`")
    if poster:
        check_sheet_path(poster, "--poster")
    with open_trial(folder) as trial:
        _show(trial, invites.make(trial, places=places, ends=ends, test=test), poster, as_json)


@app.command("list")
def show_all(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """List the invites, and how many have joined by each."""
    from provider.people import invites

    with open_trial(folder) as trial:
        found = invites.listing(trial)
    if as_json:
        print_json([invite._asdict() for invite in found])
    elif not found:
        console().print("There are no invites yet. Run `hubbub invite --places N`.")
    else:
        table = Table("id", "joined", "last day", "state", box=None, pad_edge=False)
        for invite in found:
            joined, state = f"{invite.taken} of {invite.places}", invite.state
            table.add_row(
                str(invite.id), joined, str(invite.ends or "none"), state + " (test)" * invite.test
            )
        console().print(table)


@app.command()
def show(
    number: Number, poster: Poster = None, folder: TrialFolder = HERE, as_json: AsJson = False
) -> None:
    """Show an invite's link or write its poster again, at the address now in use."""
    from provider.people import invites
    from testbed.enrolment.join_sheet import check_sheet_path

    if poster:
        check_sheet_path(poster, "--poster")
    with open_trial(folder) as trial:
        _show(trial, invites.numbered(trial, number), poster, as_json)


@app.command()
def withdraw(number: Number, folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """Let nobody else join by an invite. Those who have joined stay."""
    from provider.people import invites

    with open_trial(folder) as trial:
        invite = invites.withdraw(trial, number)
    if as_json:
        print_json(invite._asdict())
    console(as_json).print(_summary(invite), "Those who have joined stay.")


def _summary(invite: "Invitation") -> str:
    until = f", until the end of {invite.ends}" if invite.ends and invite.state == "open" else ""
    return (
        f"{'Test invite' if invite.test else 'Invite'} {invite.id} is {invite.state}{until}, "
        f"with {invite.taken} of {invite.places} places taken."
    )


def _show(trial: "Trial", invite: "Invitation", poster: Path | None, as_json: bool) -> None:
    from provider.people.invites import warning
    from testbed.enrolment.join_sheet import print_code, write_poster

    out = console(as_json)
    if poster:
        write_poster(poster, trial, invite)
    if as_json:
        print_json(invite._asdict())
    else:
        out.print(_summary(invite), style="bold")
        out.print(f"  {invite.url}")
        if invite.state == "open" and not poster:
            print_code(out, invite.url)
            out.print(f"For a poster, run `hubbub invite show {invite.id} --poster poster.html`.")
    if poster:
        out.print(f"Wrote {poster}. Open it in a browser, and print it.")
    if words := warning(trial):
        out.print(words)
