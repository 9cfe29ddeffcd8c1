"""The list of imports, and what guards the trial's clock."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    _add_imports()
    op.add_column("trial", sa.Column("confirmed_at", sa.Double))
    op.add_column("trial", sa.Column("repaired_slot", sa.BigInteger))


def _add_imports() -> None:
    op.create_table(
        "imports",
        _key("id"),
        _required("made_at", sa.Double),
        _required("readings", sa.BigInteger),
        _required("undone", sa.Boolean),
    )
    op.create_table(
        "import_parts",
        *map(_key, ("user_id", "import_id", "file_number")),
        _required("file", sa.Text),
        _required("repeats", sa.BigInteger),
        _required("last_ms", sa.BigInteger),
        _required("made_user", sa.Boolean),
    )
    op.create_table("import_asides", *map(_key, ("user_id", "start", "cell", "import_id")))
    op.create_table(
        "import_gains",
        *map(_key, ("user_id", "start", "import_id")),
        _required("gain_db", sa.Double),
    )
    op.create_table(
        "namesakes", _key("user_id"), sa.Column("name", sa.Text, nullable=False, index=True)
    )


def _key(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)
