"""What is wrong with the clock and how to mend it, for the log, the doctor and the operator."""

from typing import NamedTuple

from provider.rules.formatting import iso, period
from provider.store.ledger.times import SLACK_S, ClockCheck

SET_THE_CLOCK = "set the system's clock, and keep it right with `sudo timedatectl set-ntp true`"


class Disagreement(NamedTuple):
    """If it `stops` the trial, no device is answered, and their readings wait."""

    stops: bool
    what: str
    cure: str


def disagreement(check: ClockCheck) -> Disagreement | None:
    says = f"the machine's clock says {iso(int(check.wall))}"
    if check.behind_s > SLACK_S:
        return Disagreement(
            stops=True,
            what=f"{says}, which is {period(check.behind_s)} behind a time that the trial has "
            "reached, so readings wait",
            cure=f"if that date is right, run `hubbub clock --repair`; if not, {SET_THE_CLOCK}",
        )
    if check.error_s:
        way = "ahead of" if check.astray_s > 0 else "behind"
        return Disagreement(
            stops=False,
            what=f"{says}, and the trial's is {period(abs(check.astray_s))} {way} it, from a run "
            "at another clock.speed or clock.start, so readings are misdated",
            cure="stop `hubbub serve`, and run `hubbub clock --repair`",
        )
    return None


def doubt(doubtful_s: float) -> str:
    return (
        f"the clock has skipped {period(doubtful_s)}. If that was downtime, all is well, "
        "and retention runs that much late for a while, unless you run `hubbub clock "
        "--confirm`. If the machine's clock is wrong, set it, and run `hubbub clock --repair`"
    )
