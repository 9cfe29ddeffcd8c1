"""What the operator should see to, gravest first, each with what to do about it."""

import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal

import h3.api.basic_int as h3
from msgspec import Struct
from sqlalchemy import Connection

from provider.explanation.clock import disagreement
from provider.explanation.formatting import count
from provider.noisemap import current
from provider.noisemap.operator_map import wild_levels
from provider.people import erasure, rewriting
from provider.rules.study_terms import has_begun, has_ended
from provider.store import crowd, erasures, slot_pages, standings, times, users
from provider.store import visits as stored_visits
from provider.store.crowd import Headcount
from provider.store.ledger import Slot
from provider.trial import plugins
from provider.trial.folder import LOW_FREE_SHARE, OVERDUE_S, Trial, disk_folder

_DAY_S = 86_400
_MOST_WILD = 5
_DOCTOR = "Run `hubbub doctor`."


class Problem(Struct):
    """A fault stops the trial or spoils its quotas. A warning may have an innocent cause."""

    level: Literal["fault", "warning"]
    what: str
    cure: str


def find(
    connection: Connection,
    trial: Trial,
    now: float,
    slot: Slot | None,
    counted: Sequence[Headcount],
    is_ready: bool,
) -> Iterator[Problem]:
    check = times.check(connection, trial.settings, time.time())
    if clocks := check and disagreement(check):
        yield Problem("fault", _sentence(clocks.what), _sentence(clocks.cure))
    yield from _of_the_provider(trial, now, slot, is_ready or bool(clocks and clocks.stops))
    if owed := erasures.count(connection):
        yield Problem("warning", _sentence(erasure.unfinished(owed)), _sentence(erasure.CURE))
    elif rewriting.is_owed(trial):
        yield Problem("warning", _sentence(rewriting.OWED), _sentence(rewriting.CURE))
    if not has_begun(trial.settings, now) or has_ended(trial.settings, now):
        return
    yield from _of_the_devices(connection, now, counted)
    for arm, scheme in slot_pages.where_effort_never_paid(connection, now - _DAY_S):
        if not plugins.named(scheme).serves_everyone and (arm or not trial.settings.arms):
            where = f" in the arm {arm}" if arm else ""
            what = f"In the last day, measuring more would have raised no quota{where}."
            yield Problem("warning", what, "If it lasts, `hubbub doctor` says what to change.")


def of_the_levels(trial: Trial, _: None) -> list[Problem]:
    """Apart from `find`, since it works the map out. A large trial's is the live map."""
    with trial.database.read() as connection:
        is_large = stored_visits.has_more_than(connection, current.MOST_VISITS)
        wild = [
            each
            for each in wild_levels(connection, trial.settings, live=is_large)
            if standings.of(connection, each.user).set_trust != 0
        ]
        names = users.names_of(connection, [each.user for each in wild[:_MOST_WILD]])
    cure = "Check the device. Under Participants, set its offset, or a trust of 0 to leave it out."
    found = []
    for each in wild[:_MOST_WILD]:
        lat, lon = h3.cell_to_latlng(each.cell)
        what = (
            f"The levels of {names[each.user]} are far from everyone else's in "
            f"{count(each.cells, 'cell')}: {abs(each.difference_db):.0f} dB too "
            f"{'high' if each.difference_db > 0 else 'low'} at {lat:.4f}, {lon:.4f}."
        )
        found.append(Problem("warning", what, cure))
    if more := len(wild) - len(found):
        what = f"So are those of {count(more, 'other account')}."
        found.append(Problem("warning", what, "They are named once these are dealt with."))
    return found


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _of_the_provider(
    trial: Trial, now: float, slot: Slot | None, is_ready: bool
) -> Iterator[Problem]:
    if not is_ready:
        what = "This provider takes no readings: it has lost its broker or store, or stands by."
        yield Problem("fault", what, _DOCTOR)
    if slot and now - slot.end > OVERDUE_S * trial.settings.clock.speed:
        yield Problem("fault", "The slot is overdue, so nobody has a quota.", _DOCTOR)
    if slot and slot.fallback:
        what = f"A scheme failed, and ITF-CCP stood in: {slot.fallback}."
        yield Problem("fault", what, "Mend it, and restart `hubbub serve`.")
    with suppress(OSError):
        disk = shutil.disk_usage(disk_folder(trial.folder, trial.database))
        if disk.free < LOW_FREE_SHARE * disk.total:
            yield Problem("warning", f"The disk has only {disk.free / 1e9:,.1f} GB free.", _DOCTOR)


def _of_the_devices(
    connection: Connection, now: float, counted: Sequence[Headcount]
) -> Iterator[Problem]:
    last = max((each.last_measured or 0 for each in counted), default=0)
    if last and (days := int((now - last) // _DAY_S)):
        what = f"No reading has come for {count(days, 'day')}."
        yield Problem("warning", what, "Try a join link on a phone, and run `hubbub doctor`.")
    has_nodes = any(each.status == "node" for each in counted)
    if has_nodes and (nodes := crowd.nodes_silent_since(connection, now - _DAY_S)):
        what = f"For a day, nothing has come from {count(nodes, 'node')}."
        yield Problem("warning", what, "Check the power and the network.")
    if doubted := crowd.by_status(counted)["doubted"]:
        what = f"Trust is in question for {count(doubted, 'account')}."
        yield Problem(
            "warning",
            what,
            "Their cards under Participants say why. Set a trust there to settle it.",
        )
