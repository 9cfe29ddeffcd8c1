"""`hubbub clock`."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import (
    HERE,
    AsJson,
    TrialFolder,
    Yes,
    confirm_in_terminal,
    console,
    open_trial,
    print_json,
)

if TYPE_CHECKING:
    from provider.store.ledger.rewinding import Rewind


def clock(
    folder: TrialFolder = HERE,
    repair: Annotated[
        bool,
        typer.Option("--repair", help="Take a backup, and bring the trial to the machine's time."),
    ] = False,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Say that downtime was real, so retention catches up.")
    ] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Check the trial's clock, and repair a trial that ran on a wrong one."""
    from provider.records import clock_repair
    from provider.rules.formatting import iso
    from provider.store.ledger import times
    from provider.trial.clock_advice import disagreement, doubt

    if repair and confirm:
        raise InputError("--repair says that the clock was wrong, and --confirm that it is right")
    out, backup = console(as_json), None
    with open_trial(folder) as trial:
        wall = time.time()
        rewind = clock_repair.plan(trial, wall)
        with trial.database.read() as connection:
            check = times.check(connection, trial.settings, wall)
            now = check.clock.at(wall) if check else None
            doubtful_s = 0.0 if now is None else now - times.certain(connection, now)
        out.print(f"The machine's clock: {iso(int(wall))}")
        if check is None or now is None:
            out.print("The trial's clock has not started.")
        else:
            reached = f", and it has reached {iso(int(check.reached))}" * bool(rewind)
            out.print(
                f"The trial's clock:   {iso(int(now))} at speed {check.clock.speed:g}{reached}"
            )
        if check and (found := disagreement(check)) and not repair:
            out.print(f"They disagree: {found.what}.\nCure: {found.cure}.")
        if rewind:
            if confirm:
                raise InputError("the clocks disagree, so there is nothing to confirm")
            out.print("A repair will:", *(f"- {step}" for step in _steps(rewind)), sep="\n")
            if repair and not yes:
                confirm_in_terminal("Is the machine's clock right?")
            if repair:
                backup = clock_repair.repair(trial, time.time())
                out.print(
                    f"Repaired. Delete {backup} once you are content: it holds people's data."
                )
        elif now is not None:
            out.print("Nothing needs repair.")
            if trial.settings.clock.speed != 1 or trial.settings.clock.start:
                out.print(
                    "For real time, set clock.speed = 1 and clock.start = 0, and then repair."
                )
            if confirm:
                with trial.database.write() as connection:
                    times.confirm(connection, now)
                out.print("Confirmed. Retention catches up at the next review.")
            elif doubtful_s >= trial.settings.clock.slot_s:
                out.print(f"But {doubt(doubtful_s)}.")
    if as_json:
        print_json(
            {
                "machine_time": wall,
                "trial_time": now,
                "reached": check and check.reached,
                "speed": check and check.clock.speed,
                "doubtful_s": doubtful_s,
                "sound": rewind is None,
                "steps": list(_steps(rewind)) if rewind else [],
                "backup": backup and str(backup),
            }
        )


def _steps(rewind: "Rewind") -> Iterator[str]:
    from provider.rules.formatting import count, iso

    yield "write a backup into the trial's folder"
    yield f"set the trial's clock to {iso(int(rewind.clock.anchor))}"
    if rewind.undone:
        again = f"reopen the one from {iso(rewind.kept.start)}" if rewind.kept else "begin anew"
        yield f"undo {count(len(rewind.undone), 'slot')} with their quotas, and {again}"
    if rewind.leases:
        yield f"give back the time of {count(rewind.leases, 'lease')}"
    if rewind.readings:
        yield f"keep the {count(rewind.readings, 'reading')} of those slots, to earn anew"
    if rewind.misdated_readings:
        yield (
            f"move {count(rewind.misdated_readings, 'reading')} from the future into the hours "
            "just past, in their order; their true times are unknown"
        )
