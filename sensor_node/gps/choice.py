"""The source of positions that `--gps` names."""

from pathlib import Path
from urllib.parse import urlsplit

from hubbub.errors import InputError
from sensor_node.gps.log import NmeaLog
from sensor_node.gps.receivers import Gpsd, Receiver, SerialReceiver
from sensor_node.troubles import Troubles

_GPSD_PORT = 2947


def choose_gps(name: str, baud: int, troubles: Troubles) -> Receiver | NmeaLog:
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
