"""Studies: arms and their markets, who was assigned to which, and each person's days."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_arms()
    _add_terms()
    _add_days()
    _add_invites()


def _add_arms() -> None:
    op.add_column("users", sa.Column("arm", sa.Text, nullable=False, server_default=""))
    is_test = sa.Column("is_test", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("users", is_test)
    for table, name in (("slots", "free_s"), ("quotas", "measured_s")):
        op.add_column(table, sa.Column(name, sa.Double, nullable=False, server_default="0"))
    op.create_table("designs", _key("number"), *_required(sa.Text, "seed", "weights"))
    op.create_table(
        "assignments",
        *map(_key, ("design", "place")),
        sa.Column("user_id", sa.BigInteger, nullable=False, unique=True),
    )
    op.create_table(
        "markets",
        _key("slot"),
        _key("arm", sa.Text),
        *_required(sa.Text, "scheme"),
        *_required(sa.BigInteger, "participants", "denials"),
        *_required(sa.Double, "share", "qos", "total_s", "demand_s", "granted_s", "jain"),
        *_required(sa.Double, "welfare", "burst_limit", "used_s", "burst_s", "welcome_s", "free_s"),
        sa.Column("fallback", sa.Text),
        sa.Column("limit_s_per_bit", sa.Double),
        sa.Column("effort_share", sa.Double),
    )


def _add_terms() -> None:
    op.create_table(
        "consent_versions", _key("version", sa.Text), *_required(sa.Text, "text", "settings")
    )
    op.create_table(
        "consents", _key("user_id"), _key("version", sa.Text), *_required(sa.Double, "agreed_at")
    )
    op.create_table(
        "notices",
        _key("id"),
        *_required(sa.Text, "text"),
        *_required(sa.Double, "sent_at"),
        sa.Column("arm", sa.Text),
        sa.Column("quiet_days", sa.BigInteger),
        *_required(sa.BigInteger, "people"),
        sa.Column("withdrawn_at", sa.Double),
    )
    op.create_table("notice_recipients", *map(_key, ("user_id", "notice_id")))


def _add_days() -> None:
    """The next review counts the days that are already stored."""
    op.add_column("trial", sa.Column("days_slot", sa.BigInteger))
    op.create_table(
        "person_days",
        *map(_key, ("user_id", "day")),
        *_required(sa.Double, "measured_s", "in_vehicle_s", "map_s"),
        sqlite_with_rowid=False,
    )
    # The earliest trace of each user stands for their first contact.
    op.add_column("users", sa.Column("first_contact", sa.Double))
    traces = """
        SELECT user_id, min(slot) AS at FROM usage GROUP BY user_id
        UNION ALL SELECT user_id, min(slot) FROM quotas GROUP BY user_id
        UNION ALL SELECT user_id, min(start) FROM leases GROUP BY user_id
        UNION ALL SELECT user_id, last_seen FROM tails WHERE last_seen > 0
        UNION ALL SELECT id, demand_at FROM users WHERE demand_s > 0
    """
    query = f"SELECT user_id, min(at) AS at FROM ({traces}) AS traces GROUP BY user_id"
    connection = op.get_bind()
    if rows := [row._asdict() for row in connection.execute(sa.text(query))]:
        connection.execute(
            sa.text("UPDATE users SET first_contact = :at WHERE id = :user_id"), rows
        )
    op.execute(
        "UPDATE users SET first_contact = 0 WHERE first_contact > 0 AND name LIKE 'erased.%'"
    )


def _add_invites() -> None:
    op.create_table(
        "invites",
        _key("number"),
        *_required(sa.Text, "salt"),
        *_required(sa.BigInteger, "places", "taken"),
        sa.Column("last_day", sa.BigInteger),
        *_required(sa.Boolean, "is_test", "withdrawn"),
    )


def _key(name: str, kind: Any = sa.BigInteger) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]
