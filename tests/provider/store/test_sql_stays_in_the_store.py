"""import-linter sees modules only, and cannot allow one name of SQLAlchemy's."""

import ast
from pathlib import Path

import pytest

import provider

ROOT = Path(provider.__file__).parent.parent
MODULES = ("sqlalchemy", "alembic", "psycopg", "sqlite3", "provider.store.schema")
METHODS = {"execute", "exec_driver_sql", "scalar", "scalars", "engine", "dialect"}


def sql_in(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and node.attr in METHODS:
            names.append(node.attr)
    found = {name for name in names if name in METHODS or name.startswith(MODULES)}
    return found - {"sqlalchemy.Connection"}


def test_outside_the_store_a_connection_is_only_handed_on():
    found = {
        str(path.relative_to(ROOT)): sql
        for package in ("provider", "testbed")
        for path in (ROOT / package).rglob("*.py")
        if not path.is_relative_to(ROOT / "provider/store") and (sql := sql_in(path.read_bytes()))
    }
    assert found == {}


@pytest.mark.parametrize(
    "source",
    [
        "from sqlalchemy import Connection, select",
        "import sqlalchemy",
        "from provider.store import schema",
        "from provider.store.schema import users",
        "connection.exec_driver_sql('VACUUM')",
    ],
)
def test_each_way_to_write_sql_is_noticed(source):
    assert sql_in(source)
