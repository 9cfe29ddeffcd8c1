"""Whether any device sends levels that cannot be believed."""

from collections.abc import Iterator

import h3.api.basic_int as h3

from hubbub.protocol.sensor_logger import STEEP_FAULT
from provider.doctor.findings import Finding, first_few
from provider.noisemap import current
from provider.noisemap.operator_map import wild_levels
from provider.rules.formatting import count
from provider.rules.readings.sensor_logger import STEEP_CURE
from provider.rules.study.study_terms import is_running
from provider.store.people import crowd, users
from provider.store.readings import logger_buffers
from provider.store.readings import visits as stored_visits
from provider.trial.folder import Trial

_MOST_WILD = 5


def check_devices(trial: Trial) -> Finding:
    """Levels that no offset can correct."""
    with trial.database.read() as connection:
        buffers = logger_buffers.by_name(connection)
    steep = sorted(name for name, buffer in buffers.items() if buffer.is_steep)
    if not steep:
        return Finding("ok", "no Sensor Logger has sent impossible levels")
    return Finding("warning", f"{first_few(steep)}: {STEEP_FAULT}", STEEP_CURE, STEEP_FAULT)


def doubted(trial: Trial) -> Iterator[Finding]:
    if not is_running(trial.settings, now := trial.now()):
        return
    with trial.database.read() as connection:
        counted = crowd.headcounts(connection, now, settings=trial.settings)
    if accounts := crowd.by_status(counted)["doubted"]:
        what = f"trust is in question for {count(accounts, 'account')}"
        cure = "their cards under Participants say why. Set a trust there to settle it"
        yield Finding("warning", what, cure)


def wild(trial: Trial) -> Iterator[Finding]:
    """Levels far from everyone else's. A large trial's are those of the live map."""
    with trial.database.read() as connection:
        is_large = stored_visits.has_more_than(connection, current.MOST_VISITS)
        found = wild_levels(connection, trial.settings, live=is_large)
        names = users.names_of(connection, [each.user for each in found[:_MOST_WILD]])
    cure = "check the device. Under Participants, set its offset, or a trust of 0 to leave it out"
    for each in found[:_MOST_WILD]:
        lat, lon = h3.cell_to_latlng(each.cell)
        what = (
            f"the levels of {names[each.user]} are far from everyone else's in "
            f"{count(each.cells, 'cell')}: {abs(each.difference_db):.0f} dB too "
            f"{'high' if each.difference_db > 0 else 'low'} at {lat:.4f}, {lon:.4f}"
        )
        yield Finding("warning", what, cure, "an account's levels are far from everyone else's")
    if (more := len(found) - _MOST_WILD) > 0:
        what = f"so are those of {count(more, 'other account')}"
        yield Finding("warning", what, "they are named once these are dealt with")
