"""A fleet of simulated phones in a running trial, with its progress on the terminal."""

import asyncio
import contextlib
import math
import signal
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from hubbub.clock import slot_start
from hubbub.errors import HubbubError
from hubbub.units import DAY_S
from phone_sim.fleet import Fleet, FleetTotals
from phone_sim.person import Person
from phone_sim.population import populate
from phone_sim.replay import RecordedPerson
from phone_sim.volunteers import recruit
from provider.trial.folder import Trial
from testbed.fleet.replays import Replay
from testbed.fleet.simulated_users import enrol

_PROVIDER_START_S = 2.0
_REFRESH_S = 0.25


class _Cast(NamedTuple):
    """Who is played. Without a `start` they measure from when their phones have connected."""

    people: Sequence[Person]
    start: float | None = None
    first_reading: float | None = None
    end: float = math.inf


def simulate(
    folder: Path,
    *,
    phones: int,
    seed: int,
    slots: int | None,
    crowd: str,
    replay: Replay | None,
    words: Console,
) -> FleetTotals:
    """Run until `slots` slots have ended, a replay is over, or SIGINT or SIGTERM comes."""
    recorded = replay.people(seed, words.print) if replay else []
    with Trial.open(folder) as trial:
        address = trial.broker_address
        _wait_for_provider(trial)
        if recorded:
            cast = _replayed(recorded, trial.now(), trial.settings.clock.slot_s)
        elif crowd == "field":
            volunteers = recruit(phones, seed, now := trial.now())
            cast = _Cast(volunteers, now, min(each.diary.joins_at for each in volunteers))
        else:
            cast = _Cast(populate(phones, seed))
        passwords = enrol(trial, cast.people)
    fleet = Fleet(
        address, cast.people, passwords, warn=lambda text: words.print(f"Warning: {text}.")
    )
    return asyncio.run(_run(fleet, cast, slots, words))


def _replayed(people: Sequence[RecordedPerson], now: float, slot_s: int) -> _Cast:
    """Moved by whole days to begin within a day from now, so that nights stay nights."""
    times = np.concatenate([person.recorded.time for person in people])
    delay_s = DAY_S * math.ceil((now - times.min()) / DAY_S)
    return _Cast(
        people=[person.later(delay_s) for person in people],
        start=now,
        first_reading=times.min() + delay_s,
        # The last readings may arrive in the next slot, and are paid for in the one after.
        end=slot_start(times.max() + delay_s, slot_s) + 3 * slot_s,
    )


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


async def _run(fleet: Fleet, cast: _Cast, slots: int | None, words: Console) -> FleetTotals:
    async with fleet:
        slot_s, speed = fleet.status.slot_s, fleet.status.speed
        end = min(slot_start(fleet.now(), slot_s) + (slots or math.inf) * slot_s, cast.end)
        for phone in fleet.phones:
            if isinstance(phone.person, RecordedPerson):
                phone.participant.submit(phone.person.undated)
        running = asyncio.create_task(fleet.run(sense_from=cast.start, sense_until=end))
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, running.cancel)
        until = f" until {_clock_face(end)}" if end < math.inf else ""
        words.print(f"Simulating at {speed:g}× real time{until}. Ctrl-C stops.")
        if cast.first_reading is not None:
            too_late = (
                ", after this run ends: give more --slots" if cast.first_reading >= end else ""
            )
            words.print(f"The first reading is at {_clock_face(cast.first_reading)}{too_late}.")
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
