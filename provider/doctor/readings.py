"""Whether readings come, are accepted, and have levels that can be believed."""

from collections import defaultdict
from collections.abc import Iterator

import h3.api.basic_int as h3

from hubbub.lists import some
from hubbub.protocol.sensor_logger import STEEP_FAULT
from hubbub.units import DAY_S
from provider.doctor.findings import Finding
from provider.noisemap import current
from provider.noisemap.operator_map import wild_levels
from provider.rules.formatting import count
from provider.rules.readings.sensor_logger import STEEP_CURE
from provider.rules.study.study_terms import has_begun, is_running
from provider.store.engine import health
from provider.store.map import streets
from provider.store.people import crowd, users
from provider.store.readings import logger_buffers, refusals
from provider.store.readings import visits as stored_visits
from provider.store.readings.refusals import RefusedReadings
from provider.trial.folder import Trial

# Any phone may send a few readings before its first good fix.
_IN_A_ROW = 20
_SWAPPED = "swapped"
_THE_CLIENT = "mend the device's program; its receipts say what is wrong"
_THE_CLOCKS = "check the device's clock, and the machine's with `hubbub clock`"
# The likely cause and its cure. That a study, or someone's time in it, has ended is no trouble.
_CAUSES = {
    _SWAPPED: (
        "latitude and longitude look swapped in study.area",
        "write longitude first, as in [west, south, east, north], and restart `hubbub serve`; "
        "this clears with the next accepted reading. If the area is right, the device swaps them",
    ),
    "outside_area": (
        "they lie outside study.area",
        "tell them where the study is, or widen study.area and restart `hubbub serve`",
    ),
    "before_start": (
        "the study has not begun",
        "tell them when it begins, or correct study.starts and restart `hubbub serve`",
    ),
    "no_fix": ("they have no position", "ask them to allow location, and to measure outdoors"),
    "poor_fix": (
        "their positions are too rough or too old",
        "ask them to allow precise location and to measure outdoors, or raise map.max_accuracy_m",
    ),
    "jump": (
        "their positions move impossibly fast",
        "check that no two devices share one account",
    ),
    "future": ("they are dated in the future", _THE_CLOCKS),
    "too_old": ("they are dated too long ago", _THE_CLOCKS),
    "bad_level": ("their levels are impossible", "check the microphone and its calibration"),
    "bad_time": ("their times are not Unix seconds", _THE_CLIENT),
    "bad_position": ("their positions are not in degrees", _THE_CLIENT),
    "malformed": ("they are malformed", _THE_CLIENT),
}
_MOST_NAMED, _MOST_WILD = 10, 5


def refused(trial: Trial) -> Iterator[Finding]:
    """A finding for each reason, with the people who have had nothing accepted since.

    A refusal is dropped after a day, but not while nothing is accepted from anyone.
    """
    now = trial.now()
    with trial.database.read() as connection:
        accepted_at = health.last_accepted(connection)
        rows = refusals.since(connection, min(accepted_at, now - DAY_S))
    by_cause: dict[str, list[RefusedReadings]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: -row.in_a_row):
        if row.looks_swapped:
            # Anyone's accepted reading shows that the area is right now.
            if row.last_at > accepted_at:
                by_cause[_SWAPPED].append(row)
        elif row.in_a_row >= _IN_A_ROW:
            by_cause[row.reason].append(row)
    if has_begun(trial.settings, now):
        by_cause.pop("before_start", None)
    for name, (cause, cure) in _CAUSES.items():
        if its := by_cause.get(name):
            what = f"readings are refused as {its[0].reason}, because {cause}"
            whose = some([f"{row.in_a_row:,} from {row.user}" for row in its], _MOST_NAMED)
            yield Finding(
                "failed" if name == _SWAPPED else "warning", f"{what}: {whose}", cure, unnamed=what
            )


def misplaced_area(trial: Trial) -> Iterator[Finding]:
    """The phone page sends nothing from outside the area, so refusals may never show this."""
    if trial.area is None:
        return
    with trial.database.read() as connection:
        found = streets.read(connection)
    if found is None or trial.area.contains(found.ways.lat, found.ways.lon).any():
        return
    if trial.area.contains(lat=found.ways.lon, lon=found.ways.lat).any():
        cure = "write longitude first, as in [west, south, east, north], and restart `hubbub serve`"
        yield Finding("failed", "study.area has latitude and longitude swapped", cure)
    else:
        cure = "correct study.area, or give the area's streets to `hubbub streets`"
        yield Finding("warning", "none of the trial's streets lies in study.area", cure)


def silence(trial: Trial) -> Iterator[Finding]:
    if not is_running(trial.settings, now := trial.now()):
        return
    with trial.database.read() as connection:
        last = health.last_accepted(connection)
        nodes = len(crowd.silent_nodes(connection, trial.settings, now))
    if last and (days := int((now - last) // DAY_S)) > 0:
        cure = "try a join link on a phone, and run `hubbub doctor`"
        yield Finding("warning", f"no reading has come for {count(days, 'day')}", cure)
    if nodes:
        what = f"for a day, nothing has come from {count(nodes, 'node')}"
        yield Finding("warning", what, "check the power and the network")


def check_devices(trial: Trial) -> Finding:
    """Levels that no offset can correct."""
    with trial.database.read() as connection:
        buffers = logger_buffers.by_name(connection)
    steep = sorted(name for name, buffer in buffers.items() if buffer.is_steep)
    if not steep:
        return Finding("ok", "no Sensor Logger has sent impossible levels")
    return Finding("warning", f"{some(steep, _MOST_NAMED)}: {STEEP_FAULT}", STEEP_CURE, STEEP_FAULT)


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
