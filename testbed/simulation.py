"""A fleet of simulated phones in a running trial, with its progress on the terminal."""

import asyncio
import contextlib
import math
import signal
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.text import Text

from hubbub.clock import slot_start
from hubbub.errors import HubbubError
from phone_sim.fleet import Fleet, FleetTotals
from phone_sim.population import populate
from provider.trial.folder import Trial
from testbed.simulated_users import enrol

_PROVIDER_START_S = 2.0
_REFRESH_S = 0.25


def simulate(
    folder: Path, *, phones: int, seed: int, slots: int | None, words: Console
) -> FleetTotals:
    """Run until `slots` slots have ended, or until SIGINT or SIGTERM."""
    people = populate(phones, seed)
    with Trial.open(folder) as trial:
        address = trial.broker_address
        _wait_for_provider(trial)
        passwords = enrol(trial, people)
    fleet = Fleet(address, people, passwords, warn=lambda text: words.print(f"Warning: {text}."))
    return asyncio.run(_run(fleet, slots, words))


def describe(totals: FleetTotals) -> str:
    readings = {
        "accepted": totals.accepted,
        "duplicate": totals.duplicate,
        "rejected": sum(totals.rejected.values()),
    }
    reasons = f" ({_counts(totals.rejected)})" if totals.rejected else ""
    return (
        f"Phones:   {totals.connected:,} of {totals.phones:,} connected\n"
        f"Readings: {totals.sent:,} sent, {totals.pending:,} pending, "
        f"{_counts(readings)}{reasons}\n"
        f"Leases:   {_counts(totals.leases)}; {totals.denials:,} denied"
    )


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _wait_for_provider(trial: Trial) -> None:
    """A script may have started `hubbub serve` only a moment ago."""
    deadline = time.monotonic() + _PROVIDER_START_S
    while not trial.is_served():
        if time.monotonic() > deadline:
            raise HubbubError(
                f"no provider is serving {trial.folder.resolve()}; start `hubbub serve` there first"
            )
        time.sleep(0.05)


async def _run(fleet: Fleet, slots: int | None, words: Console) -> FleetTotals:
    async with fleet:
        slot_s, speed = fleet.status.slot_s, fleet.status.speed
        end = slot_start(fleet.now(), slot_s) + (slots or math.inf) * slot_s
        running = asyncio.create_task(fleet.run(sense_until=end))
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, running.cancel)
        until = f" until {_clock_face(end)}" if slots else ""
        words.print(f"Simulating at {speed:g}× real time{until}. Ctrl-C stops.")
        with Live(console=words, auto_refresh=False, transient=True) as live:
            while not running.done():
                progress = f"Clock:    {_clock_face(fleet.now())}\n{describe(fleet.totals())}"
                live.update(Text(progress), refresh=True)
                await asyncio.wait([running], timeout=_REFRESH_S)
        with contextlib.suppress(asyncio.CancelledError):
            running.result()
        return fleet.totals()


def _clock_face(trial_time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(trial_time, UTC):%Y-%m-%d %H:%M} UTC"
    except (OverflowError, ValueError, OSError):
        return "after the year 9999"
