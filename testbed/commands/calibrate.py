"""`hubbub calibrate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import HubbubError, InputError
from testbed.commands.flags.common import (
    HERE,
    WHEN,
    AsJson,
    TrialFolder,
    check_range,
    console,
    open_trial,
    print_json,
    time_of,
)

if TYPE_CHECKING:
    from provider.people.side_by_side import CalibrationResult

_USUAL_S = 120


def calibrate(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME", help="By default, every phone that is waiting."),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A device with a known or a side-by-side offset."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help=f"For devices with no page: readings from {WHEN}."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default, two minutes after --since.")
    ] = None,
    clock_error: Annotated[
        int, typer.Option(metavar="SECONDS", help="The most by which two clocks may differ.")
    ] = 30,
    forget: Annotated[
        bool, typer.Option("--forget", help="Drop these devices' side-by-side offsets.")
    ] = False,
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
) -> None:
    """Calibrate devices that lay side by side with one that reads true.

    They must have heard the same two minutes of varying sound.
    """
    from provider.people import side_by_side
    from provider.review.steps import review

    names, out = names or [], console(as_json)
    if forget == bool(reference) or (forget and not names):
        raise InputError("give either --reference NAME, or --forget and the names")
    if until and not since:
        raise InputError("--until goes with --since")
    check_range("--clock-error", clock_error, 0, 300)
    with open_trial(folder) as trial:
        outcomes = []
        if reference:
            zone = trial.settings.clock.time_zone
            start, end = time_of("--since", since, zone), time_of("--until", until, zone)
            span = None if start is None else (start, start + _USUAL_S if end is None else end)
            outcomes = side_by_side.calibrate(trial, reference, names, span, clock_error)
        else:
            side_by_side.forget(trial, names)
            out.print(f"The offsets of {', '.join(names)} are no longer from side by side.")
        failed = sum(outcome.reason is not None for outcome in outcomes)
        for outcome in outcomes:
            out.print(_describe(outcome))
        if forget or failed < len(outcomes):
            review(trial)
    if as_json:
        print_json({"reference": reference, "devices": [each._asdict() for each in outcomes]})
    if reference and not outcomes:
        raise HubbubError(
            "no phone is waiting; have each press Calibrate on its page, "
            "or name other devices and give --since"
        )
    if failed:
        raise HubbubError(f"{failed} of {len(outcomes)} got no offset")


def _describe(outcome: "CalibrationResult") -> str:
    if outcome.reason:
        return f"{outcome.user}: no offset. {outcome.note}"
    return (
        f"{outcome.user}: {outcome.offset_db:+.1f} ± {outcome.offset_sd_db:.1f} dB, from "
        f"{outcome.seconds} s, with its clock at {outcome.clock_ahead_s:+.1f} s."
    ) + (f" {outcome.note}" if outcome.note else "")
