"""Checks of the store, of the settings against it, and of the trial's size."""

from pathlib import Path

from provider.doctor.findings import Finding
from provider.people import erasure
from provider.settings.arms import schemes_of
from provider.store.engine import health
from provider.store.engine.database import Database
from provider.store.ledger import state
from provider.store.people import erasures, users
from provider.store.readings import visits as stored_visits
from provider.trial import plugins
from provider.trial.folder import Trial

_RESTORE = "stop `hubbub serve`, keep a copy of the files, and restore the latest backup"
MOST_PEOPLE = 100_000
# The `close` benchmark finds 6 ms on SQLite and up to 12 on PostgreSQL, for a whole hour's walk.
REVIEW_S_PER_SENDER = 0.015
_CONNECTED_S, _NEARLY = 300, 0.8


def check_settings(trial: Trial) -> Finding:
    """What reading the file alone cannot show."""
    settings = trial.settings
    for scheme in schemes_of(settings):
        plugins.loaded(scheme)
    with trial.database.read() as connection:
        stored = state.read(connection).resolution
        if stored != settings.map.resolution and not stored_visits.is_empty(connection):
            detail = f"the readings are mapped at resolution {stored}"
            return Finding("failed", detail, f"set map.resolution back to {stored}")
    schemes = ", ".join(schemes_of(settings))
    return Finding("ok", f"valid, with {schemes} and slots of {settings.clock.slot_s} s")


def check_store(database: Database) -> Finding:
    try:
        with health.naming_refusals():
            fault = _sqlite_fault(database) if database.is_sqlite else _postgresql_fault(database)
            if fault:
                return fault
            with database.write() as connection:
                state.note_probe(connection)
    except health.UnusableStoreError as error:
        cure = _RESTORE if database.is_sqlite else "give the role in store.url rights to its tables"
        return Finding("failed", f"cannot use {database}: {error}", cure)
    return Finding(
        "ok", f"{database} takes writes, and holds {database.size_bytes() / 1e6:,.1f} MB"
    )


def check_erasures(trial: Trial) -> Finding:
    with trial.database.read() as connection:
        if owed := erasures.count(connection):
            return Finding("warning", erasure.unfinished(owed), erasure.CURE)
    if erasure.is_rewrite_owed(trial):
        return Finding("warning", erasure.REWRITE_OWED, erasure.REWRITE_CURE)
    return Finding("ok", "none is unfinished, or waits for the files to be rewritten")


def lost_key(folder: Path, database: Database) -> Finding | None:
    """Ask before the trial's keys are opened, which would make a new key and hide the loss."""
    path = folder / "secrets" / "key"
    if not path.exists():
        with database.read() as connection:
            if any(user.salt for user in users.everyone(connection)):
                detail = f"{path} is missing, and every user's password comes from it"
                return Finding("failed", detail, "restore it, or hand out new logins to everyone")
    return None


def _sqlite_fault(database: Database) -> Finding | None:
    with database.read() as connection:
        damage = health.sqlite_damage(connection)
    return Finding("failed", f"{database} is damaged: {damage}", _RESTORE) if damage else None


def _postgresql_fault(database: Database) -> Finding | None:
    with database.read() as connection:
        version, fsync, commit = (
            health.postgresql_setting(connection, name)
            for name in ("server_version_num", "fsync", "synchronous_commit")
        )
    if int(version) < 140000:
        return Finding("failed", f"{database} is older than PostgreSQL 14", "upgrade the server")
    for name, value in (("synchronous_commit", commit), ("fsync", fsync)):
        if value == "off":
            detail = f"{name} is off in {database}, so a crash could lose readings with receipts"
            return Finding("failed", detail, f"set {name} = on in PostgreSQL")
    return None


def check_size(trial: Trial) -> Finding:
    """Whether it is near a size at which something gives way, as docs/scaling.md states them."""
    clock, most_connections = trial.settings.clock, trial.settings.limits.connections
    now = trial.now()
    with trial.database.read() as connection:
        enrolled = health.enrolled_count(connection)
        senders = health.enrolled_count(connection, seen_after=now - clock.slot_s)
        connected = health.enrolled_count(connection, seen_after=now - _CONNECTED_S)
    if enrolled > MOST_PEOPLE:
        detail = f"{enrolled:,} people are enrolled, and no more than {MOST_PEOPLE:,} were ever run"
        return Finding("warning", detail, "enrol further people in a separate trial")
    if senders * REVIEW_S_PER_SENDER > (slot_s := clock.slot_s / clock.speed):
        detail = f"reviewing {senders:,} people may take longer than a slot's {slot_s:g} s"
        return Finding("warning", detail, "raise clock.slot_s, or lower clock.speed")
    if connected > _NEARLY * most_connections:
        detail = f"{connected:,} people are measuring, and {most_connections:,} pages can connect"
        return Finding("warning", detail, "raise limits.connections, and restart `hubbub serve`")
    return Finding("ok", f"{enrolled:,} enrolled, of whom {senders:,} sent readings within a slot")
