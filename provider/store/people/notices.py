"""The researcher's notices, and whom each is for."""

from typing import NamedTuple

from sqlalchemy import Connection, Select, func, literal, select

from provider.store.people import crowd
from provider.store.people.crowd import Quiet
from provider.store.people.users import User
from provider.store.schema import notice_recipients, notices, users


class Notice(NamedTuple):
    """`people` is how many it was for when it was sent."""

    id: int
    text: str
    sent_at: float
    arm: str | None
    quiet_days: int | None
    people: int
    withdrawn_at: float | None

    @property
    def audience(self) -> str:
        if self.quiet_days:
            return f"those quiet for {self.quiet_days} day{'s' * (self.quiet_days > 1)}"
        return f"arm {self.arm}" if self.arm else "everyone"


def all_notices(connection: Connection) -> list[Notice]:
    """In the order of sending, the withdrawn too."""
    query = select(*notices.c[Notice._fields]).order_by(notices.c.id)
    return list(map(Notice._make, connection.execute(query)))


def next_id(connection: Connection) -> int:
    return (connection.scalar(select(func.max(notices.c.id))) or 0) + 1


def _audience(arm: str | None, quiet: Quiet | None) -> Select[int]:
    """The ids of those who have a login and are no node."""
    c = users.c
    query = select(c.id).select_from(crowd.WITH_TAILS)
    query = query.where(c.salt.is_not(None), ~c.revoked, ~crowd.IS_NODE)
    if arm is not None:
        query = query.where(c.arm == arm)
    if quiet:
        query = query.where(quiet.condition)
    return query


def count(connection: Connection, arm: str | None, quiet: Quiet | None) -> int:
    people = _audience(arm, quiet).subquery()
    return connection.execute(select(func.count()).select_from(people)).scalar_one()


def add(connection: Connection, notice: Notice, quiet: Quiet | None) -> None:
    connection.execute(notices.insert(), notice._asdict())
    if quiet:
        rows = _audience(notice.arm, quiet).add_columns(literal(notice.id))
        connection.execute(notice_recipients.insert().from_select(("user_id", "notice_id"), rows))


def withdraw(connection: Connection, notice_id: int, now: float) -> None:
    showing = (notices.c.id == notice_id) & notices.c.withdrawn_at.is_(None)
    connection.execute(notices.update().where(showing).values(withdrawn_at=now))


def addressed_to(
    connection: Connection, user: User, *, withdrawn_too: bool = False
) -> list[dict[str, object]]:
    """As a participant may see them. Even a number would tell of the notices that others got."""
    c, named = notices.c, notice_recipients.c
    is_named = c.id.in_(select(named.notice_id).where(named.user_id == user.id))
    is_theirs = is_named | (c.quiet_days.is_(None) & (c.arm.is_(None) | (c.arm == user.arm)))
    query = select(c.text, c.sent_at).where(is_theirs).order_by(c.id.desc())
    if not withdrawn_too:
        query = query.where(c.withdrawn_at.is_(None))
    return [{"text": text, "sent_at": sent_at} for text, sent_at in connection.execute(query)]
