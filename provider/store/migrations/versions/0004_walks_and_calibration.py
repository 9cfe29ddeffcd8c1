"""Visits that stay off the map, and what calibration keeps."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    _add_asides()
    _add_calibration()


def _add_asides() -> None:
    op.create_table("asides", *map(_key, ("user_id", "start", "cell")), sqlite_with_rowid=False)


def _add_calibration() -> None:
    row_number = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "gains",
        *map(_key, ("user_id", "start")),
        *_required(sa.Double, "gain_db"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "gain_offsets",
        _key("user_id"),
        _key("gain_db", sa.Double),
        *_required(sa.Double, "offset_db", "sd_db"),
        *_required(sa.Boolean, "pinned"),
        *_required(sa.BigInteger, "meetings"),
    )
    op.create_table(
        "side_by_side",
        _key("user_id", row_number),
        *_required(sa.Double, "offset_db", "sd_db", "gain_db", "time"),
    )
    op.create_table(
        "takes",
        _key("user_id", row_number),
        *_required(sa.Double, "start"),
        *_required(sa.Text, "outcome"),
        *_required(sa.LargeBinary, "data"),
    )


def _key(name: str, kind: Any = sa.BigInteger) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]
