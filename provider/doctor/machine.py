"""Checks of the machine: its files' modes, its clock, its disk and its ports."""

import ctypes
import shlex
import shutil
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from provider.doctor.findings import Finding, as_one
from provider.rules.formatting import iso, period
from provider.settings.file import FILE_NAME
from provider.store.engine.database import Database
from provider.store.ledger import state, stored_slots, times
from provider.store.ledger.times import SLACK_S
from provider.trial.clock_advice import SET_THE_CLOCK, disagreement
from provider.trial.folder import LOW_FREE_SHARE, OVERDUE_S, Trial, disk_folder

_LEAST_FREE_BYTES = 200 * 10**6
_FULL_BYTES = 10**7
_TIME_ERROR = 5


def check_secrets(trial: Trial) -> Finding:
    folder, settings = trial.folder, trial.settings
    private = [folder / "secrets", *sorted(folder.glob("secrets/*")), folder / "broker"]
    if trial.database.is_sqlite:
        private.append(Path(str(trial.database)))
        # Otherwise the log is the doctor's own, and is gone before a cure could change it.
        if trial.is_served():
            private.append(Path(f"{trial.database}-wal"))
    if "@" in settings.broker.url + settings.store.url:
        lines = (folder / FILE_NAME).read_text(errors="replace").splitlines()
        # A login that comes from the environment leaves the file harmless.
        if any(line.lstrip().startswith("url") and "@" in line for line in lines):
            private.append(folder / FILE_NAME)
    # Mosquitto and a certificate's other users get these through a group.
    named = (settings.broker.password_file, settings.http.private_key)
    for_group = [folder / name for name in named if name]
    exposed, cures = [], []
    for paths, forbidden, change in ((private, 0o077, "go="), (for_group, 0o007, "o=")):
        if found := [str(p) for p in paths if p.exists() and p.stat().st_mode & forbidden]:
            exposed += found
            cures.append(shlex.join(["chmod", change, *found]))
    if exposed:
        cure = f"run `{' && '.join(cures)}`"
        return Finding("failed", f"other users have access to {', '.join(exposed)}", cure)
    return Finding("ok", "no other user has access to the secrets or the readings")


def clock_faults(trial: Trial, wall: float, *, is_served: bool) -> Iterator[Finding]:
    with trial.database.read() as connection:
        if not (check := times.check(connection, trial.settings, wall)):
            return
        now, speed = check.clock.at(wall), check.clock.speed
        slot = (
            None if state.read(connection).open_slot is None else stored_slots.open_slot(connection)
        )
        jump = times.doubtful_jump(connection, now, speed)
    if found := disagreement(check):
        yield Finding("failed" if found.stops else "warning", found.what, found.cure)
    elif jump:
        yield Finding(
            "warning",
            f"the clock has jumped ahead by {period(jump.end - jump.start)}, to "
            f"{iso(int(jump.end))}, unless the provider was stopped for that long",
            "if that date is right, run `hubbub clock --confirm`; if not, set the system's clock, "
            "and run `hubbub clock --repair`",
        )
    if is_served and slot and (late_s := (now - slot.end) / speed) > OVERDUE_S:
        detail = f"the slot is overdue by {period(late_s)}, so nobody has a quota"
        cure = "mend the store if it is lost; otherwise see the provider's log, and restart it"
        yield Finding("failed", detail, cure)


def check_clock(trial: Trial, wall: float) -> Finding:
    """Its faults, or else whether it is fit for the field."""
    if faults := list(clock_faults(trial, wall, is_served=trial.is_served())):
        return as_one(faults, "")
    with trial.database.read() as connection:
        clock = state.read(connection).clock
    if clock:
        now = clock.at(wall)
        if clock.speed != 1 or abs(now - wall) > SLACK_S:
            return Finding(
                "warning",
                f"the trial's clock is {now - wall:+,.0f} s from UTC, at speed {clock.speed:g}",
                "in the field, set clock.speed = 1 and clock.start = 0, "
                "and run `hubbub clock --repair`",
            )
    synchronised = is_synchronised()
    if synchronised is False:
        return Finding("warning", "no time service keeps the system's clock right", SET_THE_CLOCK)
    trials = "the trial's clock is on UTC" if clock else "the trial's clock has not started"
    systems = "is synchronised" if synchronised else "does not say whether it is synchronised"
    return Finding("ok", f"{trials}, and the system's {systems}")


def is_synchronised() -> bool | None:
    """The kernel's word, which holds in a container too. No other host is asked."""
    if sys.platform != "linux":
        return None
    # A zeroed `struct timex` only reads. The buffer is larger than it is on any processor.
    answer: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
    return None if answer < 0 else answer != _TIME_ERROR


def check_disk(folder: Path, database: Database) -> Finding:
    disk = shutil.disk_usage(disk_folder(folder, database))
    detail = f"{disk.free / 1e9:,.1f} of {disk.total / 1e9:,.1f} GB are free"
    if not database.is_sqlite:
        detail += " here (PostgreSQL's own disk is not seen)"
    cure = "move old backups away, set store.retention_days, or enlarge the disk"
    if disk.free < _LEAST_FREE_BYTES:
        how = "full" if disk.free < _FULL_BYTES else "nearly full"
        return Finding("failed", f"the disk is {how}: only {detail}", cure)
    if disk.free < LOW_FREE_SHARE * disk.total:
        return Finding("warning", f"the disk is filling: only {detail}", cure)
    return Finding("ok", detail)


def check_provider(trial: Trial) -> Finding:
    if trial.is_served():
        return Finding("ok", "`hubbub serve` is running")
    http, broker = trial.settings.http, trial.settings.broker
    listeners = {
        "http.port": (http.host, http.port),
        "http.metrics_port": (http.metrics_host, http.metrics_port),
    }
    if broker.url == "embedded":
        listeners["broker.port"] = (broker.host, broker.port)
    for setting, (host, port) in listeners.items():
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            socket.create_server((host, port), family=family).close()
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0].lower()
            return Finding(
                "failed",
                f"`hubbub serve` could not listen on {host}, port {port}: {cause}",
                f"stop the program that has the port, or change {setting} or its host",
            )
    detail = "`hubbub serve` is not running, though its ports are free"
    return Finding("warning", detail, "start it, and run `hubbub doctor` again")
