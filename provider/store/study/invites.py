"""Invites, and how many of their places are taken."""

from sqlalchemy import Connection, select

from provider.rules.study.invites import Invite
from provider.store.schema import invites


def every(connection: Connection) -> list[Invite]:
    query = select(*invites.c[Invite._fields]).order_by(invites.c.number)
    return list(map(Invite._make, connection.execute(query)))


def add(connection: Connection, invite: Invite) -> None:
    connection.execute(invites.insert(), invite._asdict())


def take_place(connection: Connection, number: int) -> None:
    row = invites.update().where(invites.c.number == number)
    connection.execute(row.values(taken=invites.c.taken + 1))


def withdraw(connection: Connection, number: int) -> None:
    connection.execute(invites.update().where(invites.c.number == number).values(withdrawn=True))
