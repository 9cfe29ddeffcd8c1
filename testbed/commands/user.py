"""`hubbub user add`, `show`, `list`, `set`, `revoke`, `exclude` and `erase`."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from hubbub.errors import InputError
from provider.rules.formatting import printable
from testbed.commands.flags.common import (
    HERE,
    AsJson,
    DecimalMark,
    Encoding,
    Separator,
    TrialFolder,
    Yes,
    confirm_in_terminal,
    console,
    open_trial,
    print_json,
)

if TYPE_CHECKING:
    from provider.people.enrolment import Login, Roster
    from provider.trial.folder import Trial

app = typer.Typer(
    no_args_is_help=True, help="Enrol, list, change, revoke, exclude and erase participants."
)

_NAMES = typer.Argument(metavar="NAME", help="One or more account names.", show_default=False)
Names = Annotated[list[str], _NAMES]
MaybeNames = Annotated[list[str] | None, _NAMES]
Device = Annotated[str | None, typer.Option(help="phone (the default), old-phone or node.")]
Network = Annotated[str | None, typer.Option(help="cellular (the default) or wifi.")]
BelieveNetwork = Annotated[
    bool | None,
    typer.Option(
        "--believe-network/--no-believe-network",
        help="Charge by the network that each batch names, not by --network.",
    ),
]
Price = Annotated[float | None, typer.Option(help="Price of a cellular MB; 0.01 by default.")]
OffPeakPrice = Annotated[float | None, typer.Option(help="The price in off-peak hours.")]
OffPeakHours = Annotated[str | None, typer.Option(help="In local time; 23-7 by default.")]
Sheet = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write the QR codes as cards to print.")
]
# More would scroll out of sight.
_MOST_CODES = 10
_LONGEST_UNFOLDED = 20


@app.command()
def add(
    names: MaybeNames = None,
    folder: TrialFolder = HERE,
    file: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="FILE",
            readable=False,
            help="A table of names. Columns titled like the flags below take their place.",
        ),
    ] = None,
    user_column: Annotated[
        str | None, typer.Option(metavar="TITLE", help="The column of --from that has the names.")
    ] = None,
    device: Device = None,
    network: Network = None,
    believe_network: BelieveNetwork = None,
    price_per_mb: Price = None,
    off_peak_price_per_mb: OffPeakPrice = None,
    off_peak_hours: OffPeakHours = None,
    test: Annotated[
        bool, typer.Option("--test", help="Your own, for trying out: in no arm, and in no report.")
    ] = False,
    same_person: Annotated[
        bool,
        typer.Option("--same-person", help="An imported track of the same name is their own."),
    ] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
) -> None:
    """Enrol participants, one account for each sensing device, and show their QR codes."""
    from hubbub.tables.reading import Layout
    from provider.people.enrolment import AlreadyEnrolledError
    from provider.rules.rewards.cost import Profile
    from testbed.enrolment.newcomers import newcomers

    profile = Profile(**_profile_flags(locals()))
    people = newcomers(
        names or [], file, profile, Layout(encoding, separator, decimal), user_column
    )
    with _roster(folder, sheet) as (trial, roster):
        try:
            logins = roster.enrol(people.profiles, as_tests=test, same_person=same_person)
        except AlreadyEnrolledError as error:
            if not people.rows:
                raise
            raise InputError(f"{people.rows[error.name]}: {error}; nobody was added") from None
        _show_logins(trial, logins, sheet, as_json)
    for note in people.notes:
        console(as_json).print(printable(f"note: {note}"))
    for name, apart in roster.kept_apart.items():
        console(as_json).print(
            f"An imported track was named {name} too. It stays apart, as {apart}. If it is theirs, "
            "undo its import, and import it again with --same-person."
        )


@app.command("show")
def show_again(
    names: Names, folder: TrialFolder = HERE, sheet: Sheet = None, as_json: AsJson = False
) -> None:
    """Show participants' logins and QR codes again, at the address now in use."""
    with _roster(folder, sheet) as (trial, roster):
        _show_logins(trial, roster.logins(dict.fromkeys(names)), sheet, as_json)


@app.command("set")
def change(
    names: Names,
    folder: TrialFolder = HERE,
    device: Device = None,
    network: Network = None,
    believe_network: BelieveNetwork = None,
    price_per_mb: Price = None,
    off_peak_price_per_mb: OffPeakPrice = None,
    off_peak_hours: OffPeakHours = None,
    offset_db: Annotated[
        str | None,
        typer.Option(
            "--offset-db",
            "--offset",
            help='How many dB the microphone is known to read high, or "learned".',
        ),
    ] = None,
    reference: Annotated[
        bool, typer.Option("--reference", help="It reads true: the same as --offset-db 0.")
    ] = False,
    trust: Annotated[
        str | None, typer.Option(help='How far to believe them, from 0 to 1, or "learned".')
    ] = None,
    reissue: Annotated[
        bool, typer.Option("--reissue", help="Give a new password, and undo a revoke.")
    ] = False,
    sheet: Sheet = None,
    as_json: AsJson = False,
) -> None:
    """Change participants' devices, data plans, offsets, trust or passwords."""
    changes = _profile_flags(locals())
    said = (
        ("known_offset_db", "--offset-db", offset_db or ("0" if reference else None)),
        ("set_trust", "--trust", trust),
    )
    rulings = {name: _ruling(flag, text) for name, flag, text in said if text is not None}
    if sheet and not reissue:
        raise InputError("--sheet goes with --reissue; or run `hubbub user show NAME --sheet FILE`")
    if not changes and not rulings and not reissue:
        raise InputError("nothing to change; `hubbub user set --help` lists the flags")
    with _roster(folder, sheet) as (trial, roster):
        if rulings:
            roster.overrule(names, **rulings)
        roster.change_profiles(names, changes)
        if reissue:
            _show_logins(trial, roster.reissue(names), sheet, as_json)
        else:
            _show_users(roster, as_json, names)


@app.command()
def revoke(names: Names, folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """Shut participants out. Their readings stay."""
    with _roster(folder) as (_, roster):
        roster.revoke(names)
        _show_users(roster, as_json, names)


@app.command()
def exclude(
    names: Names,
    folder: TrialFolder = HERE,
    why: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The reason, which the report prints.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Count them again.")] = False,
    as_json: AsJson = False,
) -> None:
    """Leave accounts out of the study's answer. Nothing changes for their owners."""
    from provider.people import enrolment

    with _roster(folder) as (trial, roster):
        if undo:
            enrolment.include(trial, names)
        else:
            enrolment.exclude(trial, names, why or "")
        _show_users(roster, as_json, names)


@app.command()
def erase(
    names: MaybeNames = None,
    folder: TrialFolder = HERE,
    yes: Yes = False,
    finish: Annotated[
        bool,
        typer.Option("--finish", help="Finish erasures that were cut short, and clean the files."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Delete participants' names, readings and part in the map. An anonymous ledger stays."""
    from provider.people.erasure import erase

    names = list(dict.fromkeys(names or []))
    if bool(names) == finish:
        raise InputError("give either the names to erase, or --finish")
    with _roster(folder) as (trial, _):
        if names and not yes:
            confirm_in_terminal(f"Erase {', '.join(names)} for good?")
        notes = erase(trial, names)
    if as_json:
        print_json({"erased": names, "notes": notes})
    done = (
        f"Erased {', '.join(names)}."
        if names
        else "No erasure is owed, and the files are rewritten."
    )
    console(as_json).print(done, "Earlier backups and exports are not changed.")
    for note in notes:
        console(as_json).print(note)


@app.command("list")
def show(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """List the participants."""
    with _roster(folder) as (_, roster):
        _show_users(roster, as_json)


@contextmanager
def _roster(folder: Path, sheet: Path | None = None) -> Iterator[tuple["Trial", "Roster"]]:
    from provider.people.enrolment import Roster
    from testbed.enrolment.join_sheet import check_sheet_path

    if sheet:
        check_sheet_path(sheet)
    with open_trial(folder) as trial:
        yield trial, Roster(trial)


def _profile_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, of those named after a profile's fields."""
    from provider.rules.rewards.cost import Profile
    from testbed.enrolment.newcomers import off_peak_hours

    given = {name: flags[name] for name in Profile.__dataclass_fields__ if flags[name] is not None}
    if (text := given.get("off_peak_hours")) is not None:
        given["off_peak_hours"] = off_peak_hours(text, "--off-peak-hours")
    return given


def _ruling(flag: str, text: str) -> float | None:
    try:
        return None if text == "learned" else float(text)
    except ValueError:
        raise InputError(f'{flag} must be a number or "learned", got {text!r}') from None


def _show_logins(trial: "Trial", logins: list["Login"], sheet: Path | None, as_json: bool) -> None:
    from testbed.enrolment.join_sheet import print_code, write_sheet

    out, site = console(as_json), trial.site
    if as_json:
        print_json([login._asdict() for login in logins])
    else:
        for login in logins:
            out.print(login.user, style="bold")
            out.print(f"  password   {login.password}\n  broker     {login.broker_url}")
            out.print(f"  join link  {login.join_url}")
            if len(logins) <= _MOST_CODES:
                print_code(out, login.join_url)
        if len(logins) > _MOST_CODES and not sheet:
            out.print("For QR codes, run `hubbub user show NAME`, with --sheet FILE.html for many.")
        if site.warning:
            out.print(site.warning)
    if sheet:
        write_sheet(sheet, logins, trial.settings.trial, site)
        out.print(f"Wrote {sheet}. It holds passwords: delete it once it is printed.")
    if not trial.keeps_accounts:
        out.print(
            "The broker in broker.url keeps its own accounts. Add these there, "
            "or set broker.password_file."
        )


def _offset(row: dict[str, Any]) -> str:
    if row["offset_basis"] == "side_by_side":
        return f"{row['offset_db']:+.1f} ± {row['offset_sd_db']:.1f} dB, side by side"
    return "none" if row["offset_db"] is None else f"{row['offset_db']:+.1f} dB"


def _show_users(roster: "Roster", as_json: bool, only: list[str] | None = None) -> None:
    rows = [row for row in roster.listing() if only is None or row["user"] in only]
    if as_json:
        print_json(rows)
        return
    if not rows:
        console().print("Nobody is enrolled yet. Run `hubbub user add NAME`.")
        return
    columns = ("user", "device", "network", "per MB", "demand", "offset", "trust", "seen (UTC)")
    has_arms = any(row["arm"] for row in rows)
    table = Table(*columns, *["arm"] * has_arms, box=None, pad_edge=False, collapse_padding=True)
    for column in table.columns:
        column.overflow = "fold"
    # Names get copied into other commands, so the other columns give way first.
    table.columns[0].no_wrap = all(len(row["user"]) <= _LONGEST_UNFOLDED for row in rows)
    for row in rows:
        seen = row["last_seen"] and f"{datetime.fromtimestamp(row['last_seen'], UTC):%F %R}"
        table.add_row(
            row["user"]
            + " (test)" * row["test"]
            + " (finished)" * (row["status"] == "finished")
            + " (revoked)" * row["revoked"]
            + " (excluded)" * row["excluded"],
            row["device"],
            row["network"],
            f"{row['price_per_mb']:g}",
            f"{row['demand_s']:g} s" + (", standing" if row["standing"] else ""),
            _offset(row),
            f"{row['trust']:.2g}" + (", set" if row["trust_overruled"] else ""),
            seen or "never",
            *[row["arm"] or "none"] * has_arms,
        )
    out = console()
    if not out.is_terminal:
        # A line for each user, so that grep finds a whole name and its figures.
        out.width = 1000
    out.print(table)
    for row in rows:
        for gain in row["gains"]:
            out.print(f"{row['user']} at a gain of {gain['gain_db']:+g} dB: offset {_offset(gain)}")
        for phone in row["earlier_phones"]:
            until = f"{datetime.fromtimestamp(phone['until'], UTC):%F %R} UTC"
            out.print(f"{row['user']} on an earlier phone, until {until}: offset {_offset(phone)}")
        for discount in row["discounts"]:
            weight = f"× {discount['factor']:.2g}" + ", overruled" * row["trust_overruled"]
            out.print(f"{row['user']} ({weight}): {discount['reason']}")
        if refused := [each for each in row["refusals"] if each["in_a_row"]]:
            counts = ", ".join(f"{each['in_a_row']:,} {each['reason']}" for each in refused)
            out.print(f"{row['user']}'s latest readings were refused: {counts}")
    if any(row["offset_basis"] == "crowd" for row in rows):
        out.print(
            "Some offsets are relative to the crowd. To pin them, name a device that reads true: "
            "`hubbub user set NAME --reference`."
        )
