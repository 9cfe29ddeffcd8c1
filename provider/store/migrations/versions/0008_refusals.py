"""Refused readings, by person and by reason."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("slots", sa.Column("seed", sa.Text))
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
