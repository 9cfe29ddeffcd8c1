"""`hubbub demo`: a broker, the provider and a crowd of phones together."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import (
    AsJson,
    CrowdName,
    LanAddress,
    check_range,
    chosen_crowd,
    console,
    print_json,
)
from testbed.commands.flags.recordings import ReplayPath, with_recording_flags

if TYPE_CHECKING:
    from hubbub.recordings.fields import Hints

_PICTURE = "hubbub-demo.png"


@with_recording_flags
def demo(
    preset: Annotated[
        str,
        typer.Option(metavar="NAME", help="The rules: field, as for volunteers, or paper."),
    ] = "paper",
    crowd: CrowdName = None,
    phones: Annotated[
        int | None, typer.Option(metavar="N", help="How many people.", show_default="60")
    ] = None,
    slots: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many slots (hours) to play, after one that only collects readings.",
            show_default="6, 14 for volunteers, or all of a replay",
        ),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Trial seconds per real second.", show_default="to take a minute"
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Picks the city, its people and their demands.")
    ] = 1,
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="An MQTT broker to use.", show_default="the embedded one"),
    ] = None,
    replay: ReplayPath = None,
    streets: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The streets of a replay, as for `hubbub streets`."),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--dir", help="Keep the trial in this folder.", show_default="not kept"),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PNG", help="Where to save the picture.", show_default=_PICTURE),
    ] = None,
    join: Annotated[
        bool, typer.Option("--join", help="Slow down to three minutes a slot, to take part.")
    ] = False,
    lan: Annotated[
        bool, typer.Option("--lan", help="As --join, with a QR code for a phone on this network.")
    ] = False,
    address: LanAddress = None,
    as_json: AsJson = False,
    *,
    hints: "Hints",
) -> None:
    """Watch a whole trial on simulated phones, in about a minute."""
    check_range("--phones", phones, 1, 5000)
    check_range("--slots", slots, 1, 10_000)
    check_range("--speed", speed, 1, 20_000)
    check_range("--seed", seed, 0, 2**32 - 1)
    crowd = chosen_crowd(crowd, phones, replay)
    if streets and not replay:
        raise InputError("--streets goes with --replay; the invented city has its own")
    if address is not None and not lan:
        raise InputError("--address goes with --lan")
    if lan and broker:
        raise InputError("--lan cannot go with --broker, which would be open to all on the network")
    # Until there is something to clean up, these end the command as Ctrl-C does.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)

    from testbed.demo.plan import GUEST_SPEED
    from testbed.demo.run import run_demo
    from testbed.fleet.replays import Replay

    outcome = run_demo(
        preset=preset,
        crowd=crowd,
        phones=phones,
        slots=slots,
        speed=speed or (GUEST_SPEED if join or lan else None),
        seed=seed,
        broker_url=broker,
        replay=Replay(replay, hints) if replay else None,
        streets=streets,
        folder=folder,
        picture=out or (folder or Path()) / _PICTURE,
        join=join,
        lan=lan,
        lan_address=address,
        console=console(as_json),
    )
    if as_json:
        print_json(outcome)
