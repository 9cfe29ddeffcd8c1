"""`hubbub compare`: several schemes or sets of rules on the same people, in one report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import (
    AsJson,
    CrowdName,
    ReportPath,
    check_range,
    chosen_crowd,
    console,
    print_json,
)
from testbed.commands.flags.recordings import ReplayPath, with_recording_flags

if TYPE_CHECKING:
    from hubbub.recordings.fields import Hints


@with_recording_flags
def compare(
    schemes: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SCHEME",
            help="ea, da, idf, itf, ne, itf-ccp, pool, or your own as module:function. "
            "The rest are compared with the first.",
            show_default="the paper's six, or each set of rules' own",
        ),
    ] = None,
    scheme: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="The same as a SCHEME argument.")
    ] = None,
    preset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A set of rules to compare: paper or field. Repeat it, or add a trial's by --dir.",
        ),
    ] = None,
    elasticity: Annotated[
        float,
        typer.Option(
            metavar="X",
            help="How strongly people respond to what they earn, which is an assumption. "
            "0, half and twice this are played too. Above 0, the crowd is field.",
        ),
    ] = 0,
    trust: Annotated[
        bool, typer.Option("--trust", help="Look for cheats too, as a real trial does.")
    ] = False,
    phones: Annotated[
        int | None, typer.Option(metavar="N", help="How many people.", show_default="200")
    ] = None,
    slots: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Slots in which quotas are spent.",
            show_default="168, or all of a replay",
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Picks the city, its people and their behaviour.")
    ] = 1,
    crowd: CrowdName = None,
    replay: ReplayPath = None,
    folder: Annotated[
        Path | None,
        typer.Option("--dir", help="Use this trial's settings.", show_default="sized to the crowd"),
    ] = None,
    capacity_s: Annotated[
        float | None, typer.Option(metavar="S", help="The most map time given out in a slot.")
    ] = None,
    mix: Annotated[
        str, typer.Option(metavar="NAME=WEIGHT,...", help="The behaviours of those who measure.")
    ] = "honest=1,overstating=1,advised=1,leaving=1",
    overstatement: Annotated[
        float, typer.Option(metavar="X", help="The multiple that overstating people declare.")
    ] = 2,
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="X", help="People are let down by less than this share of the time they want."
        ),
    ] = 0.5,
    patience: Annotated[
        int,
        typer.Option(
            metavar="N", help="People leave after being let down this many slots in a row."
        ),
    ] = 6,
    out: ReportPath = Path("hubbub-compare.html"),
    as_json: AsJson = False,
    *,
    hints: "Hints",
) -> None:
    """Compare reward schemes on the same simulated or recorded people."""
    check_range("--phones", phones, 1, 20_000)
    check_range("--slots", slots, 1, 10_000)
    check_range("--seed", seed, 0, 2**32 - 1)
    check_range("--capacity-s", capacity_s, 0, 10**12)
    check_range("--overstatement", overstatement, 1, 1000)
    check_range("--tolerance", tolerance, 0, 1)
    check_range("--patience", patience, 1, 10_000)

    from phone_sim.reactions import Model
    from testbed.compare.run import run_comparison
    from testbed.fleet.replays import Replay
    from testbed.simulation.responding import MOST_ELASTICITY

    check_range("--elasticity", elasticity, 0, MOST_ELASTICITY)
    if elasticity and (replay or crowd == "city"):
        raise InputError(
            f"--elasticity cannot go with {'--replay' if replay else '--crowd city'}, since only "
            "the field crowd responds to what it earns"
        )
    crowd = chosen_crowd(crowd or ("field" if elasticity else None), phones, replay)
    comparison = run_comparison(
        [*(schemes or ()), *(scheme or ())],
        preset_names=preset or (),
        trust=trust,
        phones=phones,
        slots=slots,
        seed=seed,
        crowd_name=crowd,
        replay=Replay(replay, hints) if replay else None,
        folder=folder,
        capacity_s=capacity_s,
        model=Model(
            mix=_weights(mix),
            overstatement=overstatement,
            tolerance=tolerance,
            patience_slots=patience,
        ),
        elasticity=abs(elasticity),
        out=out,
        console=console(as_json),
    )
    if as_json:
        print_json(comparison)


def _weights(mix: str) -> dict[str, float]:
    weights = {}
    for part in mix.split(","):
        name, given, weight = (word.strip().lower() for word in part.partition("="))
        if name in weights:
            raise InputError(f"--mix names {name} twice")
        try:
            weights[name] = float(weight) if given else 1.0
        except ValueError:
            raise InputError(f"--mix must be like honest=3,leaving=1, got {part!r}") from None
    return weights
