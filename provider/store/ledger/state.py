"""The one row that says where the trial stands: its clock, its open slot and its accounts."""

from typing import NamedTuple

from sqlalchemy import Connection, select

from hubbub.clock import Clock
from provider.store.engine import bulk
from provider.store.schema import trial


class State(NamedTuple):
    """`accounts_version` counts changes to the logins; the broker knows `accounts_in_force`."""

    clock: Clock | None
    open_slot: int | None
    resolution: int | None
    accounts_version: int
    accounts_in_force: int
    reviewed_slot: int | None
    opening_slot: int | None


_READ = select(trial)


def read(connection: Connection) -> State:
    row = connection.execute(_READ).one()
    clock = None if row.anchor is None else Clock(row.anchor, row.anchor_wall, row.speed)
    return State(clock=clock, **{name: getattr(row, name) for name in State._fields[1:]})


def set_clock(connection: Connection, clock: Clock) -> None:
    values = {"anchor": clock.anchor, "anchor_wall": clock.anchor_wall, "speed": clock.speed}
    connection.execute(trial.update().values(values))


def set_resolution(connection: Connection, resolution: int) -> None:
    connection.execute(trial.update().values(resolution=resolution))


def note_accounts_changed(connection: Connection) -> None:
    connection.execute(trial.update().values(accounts_version=trial.c.accounts_version + 1))


def note_accounts_in_force(connection: Connection, version: int) -> None:
    connection.execute(trial.update().values(accounts_in_force=version))


def note_reviewed(connection: Connection, slot: int | None) -> None:
    connection.execute(trial.update().values(reviewed_slot=slot))


def note_opening(connection: Connection, slot: int | None) -> None:
    connection.execute(trial.update().values(opening_slot=slot))


def opening_slot(connection: Connection) -> int | None:
    return bulk.any_value(connection, trial.c.opening_slot)


def serving_terms(connection: Connection) -> str:
    return connection.scalar(select(trial.c.serving_terms)) or "{}"


def set_serving_terms(connection: Connection, terms: str) -> None:
    connection.execute(trial.update().values(serving_terms=terms))


def note_probe(connection: Connection) -> None:
    """A change with no meaning. SQLite would skip a write that changed nothing."""
    connection.execute(trial.update().values(probes=trial.c.probes + 1))
