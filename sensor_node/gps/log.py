"""An NMEA log in place of a receiver. Its first fix goes with the first second of sound."""

import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from threading import Event
from typing import NamedTuple

from hubbub.clock import GPS_ROLLOVER_S
from hubbub.errors import InputError, os_errors_as
from hubbub.tables.encodings import decoded
from hubbub.units import DAY_S
from sensor_node.gps.places import FRESH_S, Located
from sensor_node.gps.reports import Fix, GpsReport, NmeaDecoder
from sensor_node.troubles import Troubles, log

# A longer step is a receiver that was restarted or a log that was joined to another.
_LONGEST_GAP_S = 600
_LONGEST_LOG_S = 31 * DAY_S


class Epoch(NamedTuple):
    """`time` is the log's own, in Unix seconds; `elapsed_s` is its place in the replay."""

    elapsed_s: float
    time: float
    fix: Fix | None


def read_epochs(path: Path, troubles: Troubles) -> list[Epoch]:
    """Every report from the first fix on. A log without dates is taken to be today's."""
    reports = _in_one_era(list(_reports(path, troubles)))
    first = next((i for i, r in enumerate(reports) if r.fix and r.time_of_day_s is not None), None)
    if first is None:
        raise InputError(f"{path} has no fix: a log needs NMEA RMC, GGA or GLL sentences with one")
    dated = next((r for r in reports if r.midnight is not None), None)
    if dated and dated.midnight is not None:
        now = dated.midnight + (dated.time_of_day_s or 0)
    else:
        now = time.time() // DAY_S * DAY_S + (reports[first].time_of_day_s or 0)
    epochs: list[Epoch] = []
    elapsed_s = 0.0
    for fix, time_of_day_s, midnight in reports[first:]:
        # Without a fix, a receiver's time is not to be believed.
        if fix and time_of_day_s is not None:
            # Under half a day either way, so that midnight is crossed without a date.
            step_s = (time_of_day_s - now + DAY_S / 2) % DAY_S - DAY_S / 2
            now = now + step_s if midnight is None else midnight + time_of_day_s
            if epochs:
                elapsed_s += step_s if -1 < step_s <= _LONGEST_GAP_S else 1
            epochs.append(Epoch(elapsed_s, now, fix))
        elif not fix and epochs[-1].fix:
            epochs.append(Epoch(elapsed_s + 1, now + 1, None))
    if dated and (other := epochs[0].time + GPS_ROLLOVER_S) < time.time() + DAY_S:
        taken, later = (datetime.fromtimestamp(at, UTC).date() for at in (epochs[0].time, other))
        log.warning(
            "%s is dated %s, which was kept; if it was recorded on %s, the receiver's week counter "
            "has rolled over. Readings sent to a trial take the trial's clock, not this date",
            *(path, taken, later),
        )
    return epochs


def _in_one_era(reports: list[GpsReport]) -> list[GpsReport]:
    """Where the date steps by 1,024 weeks within a log, the later dates are the true ones."""
    latest = max((report.midnight or 0 for report in reports), default=0)
    return [
        report._replace(midnight=report.midnight + GPS_ROLLOVER_S)
        if report.midnight and abs(latest - report.midnight - GPS_ROLLOVER_S) <= _LONGEST_LOG_S
        else report
        for report in reports
    ]


def _reports(path: Path, troubles: Troubles) -> Iterator[GpsReport]:
    with os_errors_as(InputError, f"cannot read {path}"):
        data = decoded(path.read_bytes(), "replace").encode()
    if re.search(rb"<(?:gpx|kml)\b", data[:4096]):
        raise InputError(
            f"{path} is a GPX or KML track, and --gps takes an NMEA log: convert it, as with "
            "`gpsbabel -i gpx -f FILE -o nmea -F walk.nmea`"
        )
    # Some loggers leave them out. In a log that has them, a line without one was cut short.
    has_checksums = 3 * data.count(b"*") >= 2 * data.count(b"$")
    if not has_checksums:
        log.warning("%s has sentences without checksums, so damage to those may go unseen", path)
    decoder = NmeaDecoder(troubles, needs_checksums=has_checksums)
    for line in data.splitlines():
        yield from decoder.decode(line)


class NmeaLog:
    def __init__(self, path: Path, troubles: Troubles) -> None:
        self._epochs = read_epochs(path, troubles)
        self._index = 0
        self._began: float | None = None

    def follow(self, stop: Event) -> None:
        pass

    def at(self, start: float) -> Located | None:
        if self._began is None:
            self._began = start
        elapsed_s, epochs = start - self._began, self._epochs
        while self._index + 1 < len(epochs) and epochs[self._index + 1].elapsed_s < elapsed_s + 0.5:
            self._index += 1
        epoch = epochs[self._index]
        age_s = elapsed_s - epoch.elapsed_s
        # Past the end, nothing says that the receiver still had its fix.
        fresh_s = FRESH_S if epoch is not epochs[-1] else 0.5
        if epoch.fix is None or age_s > fresh_s:
            return None
        return Located(epoch.fix, epoch.time + round(age_s))
