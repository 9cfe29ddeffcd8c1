"""A demo from start to finish: make a trial, play it, check the counts, and clear up.

Everything that needs clearing up lives inside one task. A signal only cancels that task, and only
once, so it can never land between making a thing and arranging for its removal.
"""

import asyncio
import contextlib
import os
import signal
import tempfile
from collections.abc import Coroutine, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from rich.console import Console

from hubbub.errors import HubbubError, InputError
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import Cell
from phone_sim.fleet import Fleet, FleetTotals
from provider.noisemap.operator_map import all_cells, street_levels
from provider.people.enrolment import Roster
from provider.rules.formatting import count
from provider.rules.map.whole import StreetLevels
from provider.rules.rewards.cost import Profile
from provider.settings import file as settings_file
from provider.settings import presets
from provider.store.ledger.stored_quotas import Entry
from provider.store.map import streets as stored_streets
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.connections.lan import lan_host
from provider.web.operator.sessions import login_link
from testbed.demo import borrowed_broker
from testbed.demo.outcome import DemoOutcome, SlotOutcome, payoff_of, reconcile, utc
from testbed.demo.plan import (
    GUEST,
    GUEST_SPEED,
    GuestTotals,
    Plan,
    city_plan,
    replay_plan,
    stored_readings,
)
from testbed.demo.playing import play
from testbed.demo.served import serving
from testbed.demo.view import View
from testbed.fleet.replays import Replay
from testbed.fleet.simulated_users import enrol

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# Variables meant for a real trial must not lead the demo to its store, its broker or its ports.
_OWN_SETTINGS = ("HUBBUB_CLOCK_", "HUBBUB_BROKER_", "HUBBUB_HTTP_", "HUBBUB_STORE_")
_STILL_HEEDED = ("HUBBUB_HTTP_TILES_URL", "HUBBUB_HTTP_TILES_CREDIT")


class _Played(NamedTuple):
    totals: FleetTotals
    stored: GuestTotals
    slots: list[SlotOutcome]
    ledgers: dict[int, Sequence[Entry]]
    cells: list[Cell]
    along_streets: StreetLevels | None
    points_last: bool


def run_demo(
    *,
    preset: str,
    crowd: str,
    phones: int | None,
    slots: int | None,
    speed: float | None,
    seed: int,
    broker_url: str | None,
    replay: Replay | None,
    streets: Path | None,
    folder: Path | None,
    picture: Path,
    join: bool,
    lan: bool,
    lan_address: str | None,
    console: Console,
) -> DemoOutcome:
    presets.values_of(preset)  # Refuses an unknown one before a replay is read.
    if broker_url is not None:
        try:
            BrokerAddress.parse(broker_url)
        except InputError as error:
            raise InputError(f"--broker: {error}") from None
    _check_places(folder, picture)
    serve_flags = ["--lan", "--address", str(lan_host(lan_address))] if lan else []
    _drop_own_settings()

    with View(console, joining=join) as view:
        view.say("Reading the recordings…" if replay else "Building the city…")
        if replay:
            plan = replay_plan(preset, replay, streets, slots, speed, seed, console.print)
        else:
            plan = city_plan(preset, crowd, phones, slots, speed, seed)
        day = utc(plan.start, "%Y-%m-%d")
        rules = (
            ""
            if preset == "paper"
            else f"\nThe rules are those of `hubbub init --preset {preset}`."
        )
        if scheme := os.environ.get("HUBBUB_QUOTA_SCHEME"):
            rules += f"\nThe scheme is {scheme}, from HUBBUB_QUOTA_SCHEME."
        view.announce(f"{plan.title}, {day}, at {plan.speed:g}× real time.{rules}")
        played = _until_stopped(_run_trial(plan, broker_url, folder, serve_flags, view))
        counts = reconcile(played.totals, played.stored.phones, plan.repeats)
        view.say("Drawing the picture…")
        # matplotlib takes seconds to load, which would keep the first screen waiting.
        from testbed.demo.picture import save_picture

        outcome = DemoOutcome(
            phones=len(plan.people),
            **counts,
            guest_readings=played.stored.guest,
            rejected=played.totals.rejected,
            cells=len(played.cells),
            slots=played.slots,
            payoff=payoff_of(played.ledgers) if played.points_last else None,
            picture=str(picture),
        )
        try:
            save_picture(
                picture,
                played.cells,
                played.slots,
                played.ledgers,
                outcome.payoff,
                played.along_streets,
            )
        except OSError as error:
            view.warn(f"cannot write {picture}: {error.strerror}; give another --out")
            outcome.picture = None
        view.sum_up(outcome)
    return outcome


def _drop_own_settings() -> None:
    for name in list(os.environ):
        if name.startswith(_OWN_SETTINGS) and name not in _STILL_HEEDED:
            del os.environ[name]


def _check_places(folder: Path | None, picture: Path) -> None:
    """Find out now, and not after a minute of playing."""
    if folder and any(
        os.path.lexists(folder / name) for name in (settings_file.FILE_NAME, "hubbub.db")
    ):
        raise InputError(f"--dir {folder} already holds a trial; give a new or empty folder")
    if picture.suffix.lower() != ".png" or os.path.isdir(picture):  # noqa: PTH112
        raise InputError(f"--out must name a .png file, got {picture}")
    if picture.parent != folder and not os.access(f"{picture.parent}/.", os.W_OK):
        raise InputError(f"--out must be in a folder that exists and is writable, got {picture}")


def _until_stopped(work: Coroutine[Any, Any, _Played]) -> _Played:
    async def stoppable() -> _Played:
        task = asyncio.current_task()
        assert task is not None
        for stop in _STOPS:
            asyncio.get_running_loop().add_signal_handler(
                stop, lambda: task.cancelling() or task.cancel()
            )
        return await work

    handlers = {stop: signal.getsignal(stop) for stop in _STOPS}
    try:
        return asyncio.run(stoppable())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)


async def _run_trial(
    plan: Plan, broker_url: str | None, folder: Path | None, serve_flags: list[str], view: View
) -> _Played:
    view.say("Starting the provider…")
    if broker_url:
        await borrowed_broker.check_vacant(BrokerAddress.parse(broker_url))
    async with contextlib.AsyncExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hubbub-")))
        # With the environment's settings, so that a kept trial's file says how it was played.
        settings = settings_file.build(_settings(plan, broker_url), os.environ)
        Trial.create(folder, msgspec.to_builtins(settings))
        trial = stack.enter_context(Trial.open(folder))
        if plan.streets:
            stored_streets.replace(trial.database, plan.streets)
        address = trial.broker_address
        passwords: Mapping[str, str | None] = enrol(trial, plan.people)
        Roster(trial).enrol({GUEST: Profile()})
        if broker_url:
            passwords = dict.fromkeys(passwords)
            stack.push_async_callback(_tidy, trial, [*passwords, GUEST], view)
        served = await stack.enter_async_context(serving(trial, serve_flags))
        view.point_to_page(login_link(trial), folder)
        (guest,) = Roster(trial).logins([GUEST])
        view.invite(guest.join_url, on_the_lan=bool(serve_flags), hurried=plan.speed > GUEST_SPEED)
        view.say("Connecting the phones…")
        try:
            async with Fleet(address, plan.people, passwords, warn=view.warn) as fleet:
                slots = await play(plan, trial, served, fleet, view)
        except HubbubError:
            served.check_alive()
            raise
        if failures := [slot.fallback for slot in trial.slots() if slot.fallback]:
            view.warn(
                f"ITF-CCP stood in for your scheme in {count(len(failures), 'slot')}, "
                f"first because {failures[0]}"
            )
        ledgers: dict[int, Sequence[Entry]] = {s.start: trial.ledger(s.start) for s in slots}
        with trial.database.read() as connection:
            cells = list(all_cells(connection, trial.settings))
            along_streets = street_levels(connection, trial.settings)
        return _Played(
            totals=fleet.totals(),
            stored=stored_readings(trial),
            slots=slots,
            ledgers=ledgers,
            cells=cells,
            along_streets=along_streets,
            points_last=bool(trial.settings.quota.half_life_s),
        )


def _settings(plan: Plan, broker_url: str | None) -> dict[str, dict[str, Any]]:
    # The clock runs while the phones connect, so it starts early and is skipped ahead. It must not
    # reach the plan's start by itself, even on a busy computer.
    lead_s = round(plan.speed * (120 + len(plan.people) / 50))
    return {
        "clock": {"speed": plan.speed, "start": plan.start - lead_s},
        "broker": {"url": broker_url} if broker_url else {"port": free_port()},
        "http": {"port": free_port(), "metrics_port": free_port()},
        **plan.rules,
    }


async def _tidy(trial: Trial, users: list[str], view: View) -> None:
    address = trial.broker_address
    if not await borrowed_broker.tidy(address, trial.keys.provider_client_id, users):
        view.warn(f"the broker at {address} is away, and may keep the demo's session and quotas")
