"""Whether the trial is near a size at which something gives way, as docs/scaling.md states them."""

from provider.doctor.findings import Finding
from provider.store.engine import health
from provider.trial.folder import Trial

MOST_PEOPLE = 100_000
# The `close` benchmark finds 6 ms on SQLite and up to 12 on PostgreSQL, for a whole hour's walk.
REVIEW_S_PER_SENDER = 0.015
_CONNECTED_S, _NEARLY = 300, 0.8


def check_size(trial: Trial) -> Finding:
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
