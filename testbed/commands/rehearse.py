"""`hubbub rehearse`: a study's report, before anyone has joined."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.console import HERE, AsJson, TrialFolder, check_range, console, print_json

_USUAL_EFFECT = "2"


def rehearse(
    folder: TrialFolder = HERE,
    people: Annotated[int, typer.Option(metavar="N", help="People in each arm, on average.")] = 100,
    effect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ARM=]RATIO",
            help="Multiply the effort of every arm but the control, or of one. 1 plants nothing.",
            show_default=_USUAL_EFFECT,
        ),
    ] = None,
    follow_up_days: Annotated[
        int | None,
        typer.Option(metavar="N", help="Days for each person.", show_default="the study's, or 30"),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="ARM", help="The reference.", show_default="the open or control arm"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Another gives other people.")] = 1,
    out: Annotated[Path, typer.Option(metavar="HTML", help="Where to save the report.")] = Path(
        "hubbub-rehearsal.html"
    ),
    as_json: AsJson = False,
) -> None:
    """Play your settings on simulated volunteers, and write the report. No data is touched."""
    from rich.console import Console
    from rich.progress import Progress

    from provider.settings import file
    from provider.settings.arms import schemes_of
    from provider.trial import plugins
    from testbed import rehearsal
    from testbed.report.analysis import analyse
    from testbed.report.publishing import publish
    from testbed.reporting import pages

    check_range("--people", people, 1, 100_000)
    check_range("--follow-up-days", follow_up_days, 1, 3650)
    check_range("--seed", seed, 0, 2**32 - 1)
    pages.check_out(out)
    settings = file.load(folder)
    plan = rehearsal.plan_of(settings, against, follow_up_days)
    planted = _planted(effect or [_USUAL_EFFECT], list(plan.arms), plan.against)
    plugins.look_also_in(folder)
    screen = Console(stderr=True)
    progress = Progress(console=screen, transient=True, disable=not screen.is_terminal)
    # What a plug-in prints must not get into the JSON.
    with redirect_stdout(sys.stderr), progress:
        for scheme in schemes_of(settings):
            plugins.loaded(scheme)
        days, facts = rehearsal.rehearse(
            settings,
            plan,
            planted,
            people=people * len(plan.arms),
            seed=seed,
            watch=lambda slots, count: progress.track(slots, count, description="Playing"),
        )
    found = analyse(days, plan, facts)
    publish(found, out, console(as_json))
    if as_json:
        print_json(found)


def _planted(effects: list[str], arms: list[str], control: str | None) -> dict[str, float]:
    """An effect that names its arm wins over one that names none."""
    planted: dict[str, float] = {}
    for arm, _, text in sorted(
        (each.rpartition("=") for each in effects), key=lambda e: bool(e[0])
    ):
        if arm and arm not in arms:
            raise InputError(f"--effect must name an arm ({', '.join(arms)}), got {arm!r}")
        try:
            ratio = float(text)
        except ValueError:
            ratio = 0
        if not 0.1 <= ratio <= 10:
            raise InputError(f"--effect must be a ratio from 0.1 to 10, such as 1.5, got {text!r}")
        planted |= dict.fromkeys([arm] if arm else [a for a in arms if a != control], ratio)
    return planted
