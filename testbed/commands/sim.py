"""`hubbub sim`: simulated phones against a running trial."""

from typing import Annotated

import typer

from testbed.console import HERE, AsJson, TrialFolder, console, print_json


def sim(
    folder: TrialFolder = HERE,
    phones: Annotated[int, typer.Option(min=1, max=20_000, help="How many people.")] = 50,
    seed: Annotated[int, typer.Option(min=0, help="Picks the city and its people.")] = 1,
    slots: Annotated[
        int | None,
        typer.Option(min=1, help="Stop after this many slot ends.", show_default="until Ctrl-C"),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run simulated phones against the running trial. Their readings go on its map."""
    from testbed.simulation import describe, simulate

    words = console(as_json)
    totals = simulate(folder, phones=phones, seed=seed, slots=slots, words=words)
    if as_json:
        print_json(totals)
    else:
        words.print(describe(totals))
    if totals.pending:
        raise typer.Exit(1)
