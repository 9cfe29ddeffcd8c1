"""Offers with their draws and bonuses, walks' tags, stations' sums, and refused readings."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("slots", sa.Column("seed", sa.Text))
    op.add_column("slots", sa.Column("bonuses", sa.Text))
    op.add_column("slots", sa.Column("draw_s", sa.Double))
    op.create_table(
        "refusals",
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("verdict", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("readings", sa.BigInteger, nullable=False),
        sa.Column("in_a_row", sa.BigInteger, nullable=False),
        sa.Column("last_at", sa.Double, nullable=False),
        sa.Column("looks_swapped", sa.Boolean, nullable=False),
        sqlite_with_rowid=False,
    )
    # Until now, a batch set `last_seen` even if all of it was refused.
    op.execute(
        "UPDATE tails SET last_seen = 0 WHERE last_ms = 0 "
        "AND user_id NOT IN (SELECT user_id FROM usage WHERE readings > 0)"
    )
    op.add_column("quotas", sa.Column("bonus", sa.Double, nullable=False, server_default="0"))
    op.create_table(
        "offers",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("version", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("since", sa.Double, nullable=False),
        sa.Column("slot", sa.BigInteger, nullable=False),
        sa.Column("from_settings", sa.Boolean, nullable=False),
        sa.Column("seed", sa.Text, nullable=False),
        sa.Column("terms", sa.Text),
    )
    op.create_table(
        "draws",
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("offer", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("time", sa.Double, nullable=False),
        sa.Column("roll", sa.Double, nullable=False),
        sa.Column("drawn", sa.Boolean, nullable=False),
        sa.Column("at_limit", sa.Boolean, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "draw_seconds",
        sa.Column("slot", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("offer", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("won_version", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("covered_s", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "heard",
        *(
            sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False)
            for name in ("user_id", "start_ms", "end_ms", "import_id")
        ),
        sa.Column("tags", sa.Text, nullable=False),
        sa.Column("pleasantness", sa.Double),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "station_hours",
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("hour", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("readings", sa.BigInteger, nullable=False),
        sa.Column("first_slot", sa.BigInteger, nullable=False),
        sa.Column("last_slot", sa.BigInteger, nullable=False),
        sa.Column("still_s", sa.Double, nullable=False),
        sa.Column("expired", sa.Boolean, nullable=False),
        sa.Column("sums", sa.LargeBinary, nullable=False),
        sa.Column("histogram", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "public_stations",
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
    )
