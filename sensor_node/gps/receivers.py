"""Live receivers, through gpsd or on a serial port. Each is opened again whenever it fails."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from threading import Event
from time import monotonic
from urllib.parse import urlsplit

import serial

from hubbub.errors import InputError
from sensor_node.gps.log import NmeaLog
from sensor_node.gps.places import FRESH_S, Located
from sensor_node.gps.reports import Fix, GpsdDecoder, GpsReport, NmeaDecoder
from sensor_node.troubles import Troubles

_RETRY_S = 2.0
_POLL_S = 0.5
# A connection can die without closing, and gpsd can forget a receiver.
_SILENCE_S = 30.0
_LONGEST_LINE = 65_536
_ABSENT = "GPS failures"

_GPSD_PORT = 2947


class Receiver(ABC):
    def __init__(self, decoder: NmeaDecoder | GpsdDecoder, troubles: Troubles) -> None:
        self._decoder, self._troubles = decoder, troubles
        self._latest: tuple[Fix, float] | None = None
        self._epoch: float | None = None
        self._epoch_heard = 0.0

    @abstractmethod
    def _chunks(self) -> Iterator[bytes]:
        """One connection's bytes, with an empty chunk at least every `_POLL_S`."""

    @abstractmethod
    def _advice(self, error: Exception) -> str: ...

    def at(self, start: float) -> Located | None:
        latest = self._latest
        return Located(latest[0]) if latest and abs(start + 0.5 - latest[1]) <= FRESH_S else None

    def hear(self, report: GpsReport, now: float) -> None:
        if report.fix is None:
            self._latest = None
            return
        # A position that is repeated under the same time grows no fresher.
        if report.time_of_day_s is None or report.time_of_day_s != self._epoch:
            self._epoch, self._epoch_heard = report.time_of_day_s, now
        self._latest = (report.fix, self._epoch_heard)

    def follow(self, stop: Event) -> None:
        while not stop.is_set():
            try:
                self._read(stop)
            except (OSError, ValueError) as error:
                self._troubles.note(_ABSENT, self._advice(error))
                stop.wait(_RETRY_S)

    def _read(self, stop: Event) -> None:
        rest, heard = b"", monotonic()
        for chunk in self._chunks():
            if stop.is_set():
                return
            *lines, rest = (rest[-_LONGEST_LINE:] + chunk).split(b"\n")
            for line in lines:
                for report in self._decoder.decode(line):
                    heard = monotonic()
                    self.hear(report, heard)
                    self._troubles.over(_ABSENT, "the GPS receiver is back")
            if monotonic() - heard > _SILENCE_S:
                raise TimeoutError(f"no report for {_SILENCE_S:g} s")


class Gpsd(Receiver):
    def __init__(self, host: str, port: int, troubles: Troubles) -> None:
        super().__init__(GpsdDecoder(troubles), troubles)
        self._host, self._port = host, port

    def _chunks(self) -> Iterator[bytes]:
        with socket.create_connection((self._host, self._port), timeout=5) as connection:
            connection.sendall(b'?WATCH={"enable":true,"json":true,"nmea":true};\n')
            connection.settimeout(_POLL_S)
            while True:
                try:
                    chunk = connection.recv(_LONGEST_LINE)
                except TimeoutError:
                    yield b""
                    continue
                if not chunk:
                    raise ConnectionError("it hung up")
                yield chunk

    def _advice(self, error: Exception) -> str:
        return (
            f"nothing from gpsd at {self._host}:{self._port} ({error}): start it with a receiver, "
            "or give a serial port with --gps, or a fixed place with --at LAT,LON"
        )


class SerialReceiver(Receiver):
    def __init__(self, port: str, baud: int, troubles: Troubles) -> None:
        super().__init__(NmeaDecoder(troubles), troubles)
        self._port, self._baud = port, baud

    def _chunks(self) -> Iterator[bytes]:
        # Waiting for a block, and not for each byte, keeps the wake-ups few.
        with serial.Serial(self._port, self._baud, timeout=_POLL_S / 2) as port:
            while True:
                yield port.read(4096)

    def _advice(self, error: Exception) -> str:
        advice = (
            f"nothing from the GPS receiver on {self._port} ({error}): plug it in, check --baud "
            f"({self._baud}), and be in the dialout group"
        )
        if self._port == "/dev/serial0":
            advice += "; on a Pi 5, pins 8 and 10 are /dev/ttyAMA0"
        return advice


def choose_gps(name: str, baud: int, troubles: Troubles) -> Receiver | NmeaLog:
    """The source of positions that `--gps` names."""
    if name == "gpsd" or name.startswith("gpsd://"):
        try:
            parts = urlsplit(name)
            return Gpsd(parts.hostname or "127.0.0.1", parts.port or _GPSD_PORT, troubles)
        except ValueError:
            raise InputError(f"--gps must be gpsd or gpsd://HOST:PORT, got {name!r}") from None
    path = Path(name)
    # A receiver that is unplugged has no file yet.
    if path.is_char_device() or (name.startswith("/dev/") and not path.exists()):
        return SerialReceiver(name, baud, troubles)
    return NmeaLog(path, troubles)
