"""`hubbub offer add`, `list` and `end`."""

from typing import TYPE_CHECKING, Annotated

import typer

from provider.rules.formatting import amount, count
from testbed.commands.flags.common import (
    HERE,
    AsJson,
    TrialFolder,
    confirm_in_terminal,
    console,
    open_trial,
    print_json,
)

if TYPE_CHECKING:
    from provider.people.offer_desk import ListedOffer

app = typer.Typer(
    no_args_is_help=True, help="Reward measuring with extra points, in a place or by chance."
)

OfferName = Annotated[
    str, typer.Argument(metavar="NAME", help="Your name for it.", show_default=False)
]


@app.command()
def add(
    name: OfferName,
    factor: Annotated[
        str, typer.Option(metavar="NUMBER", help="What points are multiplied by. Required.")
    ] = "",
    chance: Annotated[
        str,
        typer.Option(metavar="0-1", help="The chance of winning it. Without this, all have it."),
    ] = "",
    area: Annotated[
        str, typer.Option(metavar="W,S,E,N", help="A box, or a .geojson in the trial's folder.")
    ] = "",
    hours: Annotated[
        str, typer.Option(metavar="FROM-TO", help="Local hours; 07:00-22:00 if left out.")
    ] = "",
    starts: Annotated[str, typer.Option(metavar="DATE", help="Its first day, or a time.")] = "",
    ends: Annotated[str, typer.Option(metavar="DATE", help="Its last day, or a time.")] = "",
    arms: Annotated[
        list[str] | None,
        typer.Option("--arms", "--arm", metavar="NAME,...", help="Only for these arms."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Set all the terms of an existing offer anew.")
    ] = False,
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
) -> None:
    """Make an offer. A running provider follows at once."""
    from provider.people import offer_desk

    typed = offer_desk.TypedOffer(
        name=name,
        factor=factor,
        chance=chance,
        area=area,
        hours=hours,
        starts=starts,
        ends=ends,
        arms=[arm.strip() for each in arms or () for arm in each.split(",")],
        replace=replace,
    )
    with open_trial(folder) as trial:
        if offer_desk.is_by_chance(typed) and (warning := offer_desk.consent_warning(trial)):
            console(as_json).print(warning)
            confirm_in_terminal("Make it?")
        offer = offer_desk.add(trial, typed)
    console(as_json).print(_described(offer))
    if as_json:
        print_json(offer._asdict())


@app.command("list")
def show_all(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """List the offers, with their draws and the points that each has added."""
    from provider.people import offer_desk

    with open_trial(folder) as trial:
        found = offer_desk.listing(trial)
    if as_json:
        print_json([offer._asdict() for offer in found])
    else:
        none = "There are no offers yet. Run `hubbub offer add NAME --factor 3`."
        console().print("\n\n".join(map(_described, found)) or none)


@app.command()
def end(name: OfferName, folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """End an offer. What it has added stays."""
    from provider.people import offer_desk

    with open_trial(folder) as trial:
        offer = offer_desk.end(trial, name)
    console(as_json).print(_described(offer))
    if offer.drawn:
        console(as_json).print("Whoever has been drawn keeps the rest of their hour.")
    if as_json:
        print_json(offer._asdict())


def _described(offer: "ListedOffer") -> str:
    lines = [f"{offer.name}: {offer.state}", offer.terms]
    if offer.draws:
        lines.append(f"{offer.drawn:,} won of {count(offer.draws, 'draw')}.")
    if offer.bonus:
        lines.append(f"It has added {amount(offer.bonus)} points.")
    return "\n  ".join((*lines, *offer.cautions))
