"""`hubbub node`: the Raspberry Pi agent."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import InputError
from hubbub.logs import start_log
from hubbub.units import DAY_S
from testbed.commands.flags.common import console

if TYPE_CHECKING:
    from hubbub.protocol.join import JoinLink
    from sensor_node.agent import Agent
    from sensor_node.sensing import Sensors, Sound
    from sensor_node.state import NodeFolder


def _number(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a number")
    return value


def node(
    join: Annotated[
        str | None,
        typer.Option(
            metavar="LINK",
            help="The join link, which is remembered; - to be asked for it; or a file holding it.",
        ),
    ] = None,
    audio: Annotated[
        Path | None, typer.Option(metavar="WAV", help="Read this file, not a microphone.")
    ] = None,
    gps: Annotated[
        str | None,
        typer.Option(
            metavar="NMEA",
            help="An NMEA log, a serial port, gpsd or gpsd://HOST:PORT.",
            show_default="gpsd; none with --print",
        ),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="A fixed place, instead of a GPS.")
    ] = None,
    printing: Annotated[
        bool, typer.Option("--print", help="Write readings as JSON Lines, and send nothing.")
    ] = False,
    calibrate: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            min=40,
            max=130,
            callback=_number,
            help="Listen to a steady sound of this level, save the sensitivity, and stop.",
        ),
    ] = None,
    sensitivity: Annotated[
        float | None,
        typer.Option(
            metavar="DBFS",
            min=-70,
            max=20,
            callback=_number,
            help="What the microphone gives at 94 dB.",
            show_default="as calibrated, or -26",
        ),
    ] = None,
    microphone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Part of its name, or its number.")
    ] = None,
    list_microphones: Annotated[
        bool, typer.Option("--list-microphones", help="List the sound inputs, and stop.")
    ] = False,
    channel: Annotated[
        int | None, typer.Option(min=1, help="1 is left.", show_default="those that carry sound")
    ] = None,
    baud: Annotated[int, typer.Option(min=300, help="The speed of a serial receiver.")] = 9600,
    demand: Annotated[
        float | None,
        typer.Option(min=0, callback=_number, help="Ask for this many map seconds in every slot."),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL[,URL...]", help="Connect here, not to the link's host."),
    ] = None,
    send_every: Annotated[
        float, typer.Option(min=1, max=900, callback=_number, help="Seconds between batches.")
    ] = 30,
    keep_days: Annotated[
        float,
        typer.Option(
            min=0.0001, max=30, callback=_number, help="Days of readings to hold offline."
        ),
    ] = 14,
    state: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the link, the calibration and the outbox.",
            show_default="~/.local/state/hubbub-node",
        ),
    ] = None,
) -> None:
    """Measure noise with a microphone and a GPS, as on a Raspberry Pi, and send it to a trial."""
    from hubbub.protocol.address import BrokerAddress
    from sensor_node import microphone as microphones
    from sensor_node.gps.places import FixedPlace, PositionSource
    from sensor_node.gps.receivers import Receiver, choose_gps
    from sensor_node.sensing import Sensors
    from sensor_node.state import NodeFolder
    from sensor_node.troubles import Troubles
    from sensor_node.wav import WavFile

    if list_microphones:
        found = microphones.list_microphones()
        console().print("\n".join(found) or "No sound input was found: plug a microphone in.")
        return
    if gps and at:
        raise InputError("--gps and --at both give the position: leave one out")
    if audio and microphone:
        raise InputError("--audio and --microphone both give the sound: leave one out")
    start_log("sensor_node", "%(message)s")
    folder, troubles = NodeFolder(state), Troubles()
    sending = not printing and calibrate is None
    link = _link(join, folder) if sending else None
    places: PositionSource | None = None
    if at:
        places = FixedPlace.parse(at)
    elif gps or sending:
        places = choose_gps(gps or "gpsd", baud, troubles)
    sound: Sound = (
        WavFile(audio, paced=sending or isinstance(places, Receiver), channel=channel)
        if audio
        else microphones.Microphone(microphone, troubles, channel)
    )
    if calibrate is not None:
        _calibrate(sound, calibrate, folder)
        return
    sensitivity = folder.sensitivity_dbfs() if sensitivity is None else sensitivity
    sensors = Sensors(sound, places, sensitivity, troubles)
    if link is None:
        _print(sensors)
        return

    from hubbub.client.participant import Participant
    from sensor_node.agent import Agent
    from sensor_node.disk_outbox import DiskOutbox, boot_id

    addresses = BrokerAddress.parse_all(broker) if broker else [link.relay]
    with DiskOutbox(
        folder.outbox(link.user),
        most_readings=round(keep_days * DAY_S),
        boot=boot_id(),
        troubles=troubles,
    ) as outbox:
        participant = Participant(
            addresses, link.user, link.password, outbox=outbox, tls_context=link.tls_context()
        )
        _run(Agent(sensors, outbox, participant, send_every_s=send_every, demand_s=demand))


def _link(given: str | None, folder: "NodeFolder") -> "JoinLink":
    from getpass import getpass

    from sensor_node.state import read_link

    if given is None:
        return folder.link()
    if given == "-":
        return folder.join(getpass("Join link: ") if sys.stdin.isatty() else sys.stdin.readline())
    if "://" in given or "#" in given:
        return folder.join(given)
    try:
        return read_link(Path(given))
    except OSError as error:
        raise InputError(
            f"--join is neither a link that starts with https:// nor a file ({error.strerror})"
        ) from None


def _calibrate(sound: "Sound", known_db: float, folder: "NodeFolder") -> None:
    from threading import Event

    from sensor_node.meter import MEMS_DBFS, measure_sensitivity

    sensitivity_dbfs = measure_sensitivity(sound.seconds(Event()), known_db)
    folder.calibrate(sensitivity_dbfs)
    console().print(
        f"Calibrated: {sensitivity_dbfs:.1f} dBFS at 94 dB, so levels move by "
        f"{MEMS_DBFS - sensitivity_dbfs:+z.1f} dB from the default. Saved in {folder.path}."
    )


def _print(sensors: "Sensors") -> None:
    from hubbub.protocol.messages import encode

    try:
        for reading in sensors.dated_readings():
            print(encode(reading).decode(), flush=True)
    finally:
        if counts := sensors.troubles.summary():
            print(", ".join(counts), file=sys.stderr)


def _run(agent: "Agent") -> None:
    import asyncio
    import signal

    async def until_stopped() -> None:
        running = asyncio.create_task(agent.run())
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
        await asyncio.wait([running])
        if not running.cancelled():
            running.result()

    asyncio.run(until_stopped())
