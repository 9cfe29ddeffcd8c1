"""`hubbub sim`: simulated phones against a running trial."""

from typing import TYPE_CHECKING, Annotated

import typer

from testbed.commands.flags.common import (
    HERE,
    AsJson,
    CrowdName,
    TrialFolder,
    chosen_crowd,
    console,
    print_json,
)
from testbed.commands.flags.recordings import ReplayPath, with_recording_flags

if TYPE_CHECKING:
    from hubbub.recordings.fields import Hints


@with_recording_flags
def sim(
    folder: TrialFolder = HERE,
    phones: Annotated[
        int | None, typer.Option(min=1, max=20_000, help="How many people.", show_default="50")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Picks the city and its people.")] = 1,
    slots: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Stop after this many slot ends.",
            show_default="until Ctrl-C, or all of a replay",
        ),
    ] = None,
    crowd: CrowdName = None,
    replay: ReplayPath = None,
    as_json: AsJson = False,
    *,
    hints: "Hints",
) -> None:
    """Send simulated phones into a running trial, and onto its map."""
    crowd = chosen_crowd(crowd, phones, replay)

    from testbed.fleet.live_fleet import describe, simulate
    from testbed.fleet.replays import Replay

    words = console(as_json)
    totals = simulate(
        folder,
        phones=phones or 50,
        seed=seed,
        slots=slots,
        crowd=crowd,
        replay=Replay(replay, hints) if replay else None,
        words=words,
    )
    if as_json:
        print_json(totals)
    else:
        words.print(describe(totals))
    if totals.pending:
        raise typer.Exit(1)
