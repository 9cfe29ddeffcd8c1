"""Whether any device sends levels that no offset can correct."""

from hubbub.protocol.sensor_logger import STEEP_FAULT
from provider.doctor.findings import Finding
from provider.rules.sensor_logger import STEEP_CURE
from provider.store import logger_buffers
from provider.trial.folder import Trial

_MOST_NAMED = 10


def check_devices(trial: Trial) -> Finding:
    with trial.database.read() as connection:
        buffers = logger_buffers.by_name(connection)
    steep = sorted(name for name, buffer in buffers.items() if buffer.is_steep)
    if not steep:
        return Finding("ok", "no Sensor Logger has sent impossible levels")
    names = ", ".join(steep[:_MOST_NAMED])
    if len(steep) > _MOST_NAMED:
        names += f" and {len(steep) - _MOST_NAMED} more"
    return Finding("warning", f"{names}: {STEEP_FAULT}", STEEP_CURE)
