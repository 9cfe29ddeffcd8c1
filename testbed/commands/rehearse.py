"""`hubbub rehearse`: a study's report, before anyone has joined."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import (
    HERE,
    Against,
    AsJson,
    ReportPath,
    TrialFolder,
    check_range,
    console,
    print_json,
)

_USUAL_EFFECT = "2"


def rehearse(
    folder: TrialFolder = HERE,
    people: Annotated[
        int,
        typer.Option(metavar="N", help="People in each arm on average, or in all with no arms."),
    ] = 100,
    effect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]RATIO",
            help="Multiply the effort of every arm but the control and of those drawn for any "
            "offer, or of one arm or offer. 1 plants nothing.",
            show_default=_USUAL_EFFECT,
        ),
    ] = None,
    follow_up_days: Annotated[
        int | None,
        typer.Option(metavar="N", help="Days for each person.", show_default="the study's, or 30"),
    ] = None,
    against: Against = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Picks the simulated people.")] = 1,
    out: ReportPath = Path("hubbub-rehearsal.html"),
    as_json: AsJson = False,
) -> None:
    """Try your study on simulated volunteers, and see its report.

    It reads the trial's settings, and touches none of its data.
    """
    from msgspec.structs import replace
    from rich.console import Console
    from rich.progress import Progress

    from provider.doctor.arms import faults
    from provider.settings import file
    from provider.settings.arms import schemes_of
    from provider.trial import plugins
    from testbed.html_pages import pages
    from testbed.report import rehearsal
    from testbed.report.analysis import analyse
    from testbed.report.model import Simulated
    from testbed.report.page import publish

    check_range("--people", people, 1, 100_000)
    check_range("--follow-up-days", follow_up_days, 1, 3650)
    check_range("--seed", seed, 0, 2**32 - 1)
    pages.check_out(out)
    settings = file.load(folder)
    plan = rehearsal.plan_of(settings, against, follow_up_days)
    arms, offers = list(plan.arms), rehearsal.drawn_offers(settings)
    ratios = _ratios(effect or [_USUAL_EFFECT], arms, offers)
    simulated = Simulated(
        planted=_planted(ratios, arms, plan.against),
        planted_by_offer=_planted(ratios, offers, None),
    )
    plugins.look_also_in(folder)
    screen = Console(stderr=True)
    progress = Progress(console=screen, transient=True, disable=not screen.is_terminal)
    # What a plug-in prints must not get into the JSON.
    with redirect_stdout(sys.stderr), progress:
        for scheme in schemes_of(settings):
            plugins.loaded(scheme)
        days, facts, draws = rehearsal.rehearse(
            settings,
            plan,
            simulated,
            people=people * max(1, len(arms)),
            seed=seed,
            watch=lambda slots, count: progress.track(slots, count, description="Playing"),
        )
    found = analyse(days, plan, facts, draws)
    told = (
        f"{each.detail[0].upper()}{each.detail[1:]}. Cure: {each.cure}."
        for each in faults(settings)
    )
    found = replace(found, warnings=[*found.warnings, *told])
    publish(found, out, console(as_json))
    if as_json:
        print_json(found)


def _ratios(effects: list[str], arms: list[str], offers: list[str]) -> dict[str, float]:
    """By the arm or offer that each names, or by "" if it names none."""
    ratios = {}
    for name, _, text in (each.rpartition("=") for each in effects):
        if name and name not in (*arms, *offers):
            kinds = (("an arm", arms), ("an offer left to chance", offers))
            known = " or ".join(f"{kind} ({', '.join(its)})" for kind, its in kinds if its)
            raise InputError(f"--effect must name {known}, got {name!r}")
        try:
            ratios[name] = float(text)
        except ValueError:
            ratios[name] = 0
        if not 0.1 <= ratios[name] <= 10:
            raise InputError(f"--effect must be a ratio from 0.1 to 10, such as 1.5, got {text!r}")
    return ratios


def _planted(ratios: dict[str, float], names: list[str], control: str | None) -> dict[str, float]:
    """An effect that names its arm or offer wins over one that names none."""
    unnamed = {name: ratios[""] for name in names if name != control and "" in ratios}
    return unnamed | {name: ratios[name] for name in names if name in ratios}
