"""`hubbub notice`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from hubbub.errors import InputError
from provider.rules.formatting import count
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json

if TYPE_CHECKING:
    from provider.store.people.notices import Notice

_NO_PUSH = "An open page shows it within a minute. A closed one gets no push: it shows on opening."


def notice(
    text: Annotated[str | None, typer.Argument(help="What to say, as plain text.")] = None,
    folder: TrialFolder = HERE,
    arm: Annotated[str | None, typer.Option(help="Only to this arm.")] = None,
    quiet_days: Annotated[
        int | None, typer.Option(metavar="N", help="Only to those who sent nothing for N days.")
    ] = None,
    list_all: Annotated[bool, typer.Option("--list", help="Show every notice so far.")] = False,
    withdraw: Annotated[int | None, typer.Option(metavar="ID", help="Stop showing one.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show a notice on participants' phone pages. A closed page gets no push."""
    from provider.people import notices
    from provider.store.people.notices import all_notices

    if (text is not None) + list_all + (withdraw is not None) != 1:
        raise InputError("give one of a notice's text in quotes, --list and --withdraw ID")
    if text in ("list", "withdraw"):
        raise InputError(f"that would send the word {text!r} to participants; use --{text}")
    if text is None and (arm, quiet_days) != (None, None):
        raise InputError("--arm and --quiet-days go with a new notice's text")
    say = console(as_json).print
    document: object
    with open_trial(folder) as trial:
        zone = ZoneInfo(trial.settings.clock.time_zone)
        if text is not None:
            sent = notices.send(trial, text, arm, quiet_days)
            document = notices.described(sent)
            say(f"{_heading(sent, zone)}.\n{_NO_PUSH}")
        elif withdraw is not None:
            notices.withdraw(trial, withdraw)
            document = {"withdrawn": withdraw}
            say(f"Notice {withdraw} is withdrawn.")
        else:
            with trial.database.read() as connection:
                found = all_notices(connection)
            document = list(map(notices.described, found))
            parts = (f"{_heading(each, zone)}:\n{each.text}" for each in found)
            say("\n\n".join(parts) or "No notice has been sent.")
    if as_json:
        print_json(document)


def _heading(sent: "Notice", zone: ZoneInfo) -> str:
    when, people = datetime.fromtimestamp(sent.sent_at, zone), count(sent.people, "participant")
    state = "" if sent.withdrawn_at is None else ", withdrawn"
    return f"Notice {sent.id}, sent {when:%Y-%m-%d %H:%M} to {sent.audience} ({people}){state}"
