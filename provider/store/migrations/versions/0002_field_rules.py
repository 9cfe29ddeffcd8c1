"""What the field rules remember: fading points, what the map knew of a visit's cell, and rides."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # Until now a contribution lasted one slot, and every demand counted in full.
    ones = ("trust", "reviewed_trust")
    for name in ("added", "declared_s", *ones, "withheld", "forgone"):
        _add_number("quotas", name, int(name in ones))
    op.execute("UPDATE quotas SET added = contribution, declared_s = demand_s")
    for name in ("limit_s_per_bit", "effort_share"):
        op.add_column("slots", sa.Column(name, sa.Double))
    _add_number("users", "demand_at", 0)
    op.execute("UPDATE users SET demand_at = (SELECT coalesce(open_slot, 0) FROM trial)")
    op.create_table(
        "priors",
        sa.Column("slot", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "rides",
        *(
            sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False)
            for name in ("slot", "user_id", "start")
        ),
        sa.Column("readings", sa.BigInteger, nullable=False),
        sa.Column("covered_s", sa.Double, nullable=False),
        sa.Column("offsets_ms", sa.LargeBinary, nullable=False),
    )
    op.create_index("rides_by_start", "rides", ["start"])
    op.create_index("rides_by_user", "rides", ["user_id"])
    row_number = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "trails",
        sa.Column("user_id", row_number, primary_key=True, autoincrement=False),
        sa.Column("first_ms", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )


def _add_number(table: str, name: str, value: int) -> None:
    op.add_column(table, sa.Column(name, sa.Double, nullable=False, server_default=str(value)))
