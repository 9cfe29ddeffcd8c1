"""Visits that stay off the map, and what calibration keeps."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    _add_asides()


def _add_asides() -> None:
    op.create_table("asides", *map(_key, ("user_id", "start", "cell")), sqlite_with_rowid=False)


def _key(name: str, kind: Any = sa.BigInteger) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)
