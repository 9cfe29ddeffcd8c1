"""The slot that a close is opening, so that every provider can book readings to it."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("trial", sa.Column("opening_slot", sa.BigInteger))
