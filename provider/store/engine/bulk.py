"""Many rows at a time, past SQLAlchemy's work on each, by the quickest way of each engine.

The SQL is made of the schema's own names; every value is a bound parameter.
"""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from itertools import islice
from operator import iadd
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    Double,
    Executable,
    LargeBinary,
    Select,
    Table,
    cast,
    func,
    literal,
)

from provider.store.engine.database import in_chunks

Rows = Iterable[tuple[Any, ...]]
OnConflict = Literal["add", "replace"]

_TOGETHER = 50
# SQLite would round a float to write it out. Times this, one from 1 to 2,048 is a whole number
# that fits, and a smaller one is out by less than the last digit of 1.
_SCALE = 2.0**52


def insert(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    if connection.dialect.name == "sqlite":
        _insert_together(connection, table, tuple(names), rows)
    else:
        _copy(connection, table, names, rows)


def merge(
    connection: Connection, table: Table, names: Sequence[str], rows: Rows, how: OnConflict
) -> None:
    """Insert rows of distinct keys. To `add` to a row is to sum its numbers and join its bytes."""
    names = tuple(names)
    is_sqlite = connection.dialect.name == "sqlite"
    conflict = _conflict_sql(table, names, how, is_sqlite)
    if is_sqlite:
        _cursor(connection).executemany(_values_sql(table, names) + conflict, rows)
    elif columns := list(zip(*rows, strict=True)):
        kinds = [table.c[name].type.compile(connection.dialect) for name in names]
        arrays = ", ".join(f"%s::{kind}[]" for kind in kinds)
        connection.exec_driver_sql(
            f"INSERT INTO {table.name} ({_listed(names)}) SELECT * FROM unnest({arrays}){conflict}",
            tuple(map(_array_text, columns)),
        )


def find(
    connection: Connection,
    table: Table,
    names: Sequence[str],
    key: str,
    values: Sequence[Any],
    *,
    lock: bool = False,
) -> list[Any]:
    """Plain tuples for the rows whose `key` is among `values`. SQLite gives booleans as 0 and 1."""
    query = f'SELECT {_listed(names)} FROM {table.name} WHERE "{key}"'
    if connection.dialect.name != "sqlite":
        # Locks that are always taken in one order cannot deadlock.
        query += " = ANY(%s)" + (f' ORDER BY "{key}" FOR UPDATE' if lock else "")
        return list(connection.exec_driver_sql(query, (list(values),)).all()) if values else []
    rows: list[Any] = []
    for chunk in in_chunks(values):
        marks = "?," * (len(chunk) - 1) + "?"
        rows += _cursor(connection).execute(f"{query} IN ({marks})", chunk).fetchall()
    return rows


def any_value(connection: Connection, column: Column[int]) -> int | None:
    """That of any row, or None. Every commit asks, and SQLAlchemy would take 4 times the CPU."""
    query = f'SELECT "{column.name}" FROM {column.table.name} LIMIT 1'
    row = _cursor(connection).execute(query).fetchone()
    return row[0] if row else None


def records(connection: Connection, query: Executable, kinds: str) -> NDArray[np.void]:
    """A query's rows of numbers, as fields of the numpy types listed in `kinds`."""
    with connection.execute(query) as result:
        assert result.cursor is not None
        rows: Any = result.cursor
        return np.fromiter(rows, np.dtype(",".join(kinds.split())))


def _cursor(connection: Connection) -> Any:
    return connection.connection.cursor()


def _insert_together(
    connection: Connection, table: Table, names: tuple[str, ...], rows: Rows
) -> None:
    """Many rows to a statement, which halves the CPU time.

    OR FAIL leaves any undoing to the transaction, or SQLite would journal each statement. An upsert
    of many rows is journalled regardless, which in a large store costs more than it saves.
    """
    cursor, rest = _cursor(connection), iter(rows)
    one = _values_sql(table, names)
    many = one.replace("INSERT", "INSERT OR FAIL", 1) + f", {_marks(names)}" * (_TOGETHER - 1)
    while len(some := list(islice(rest, _TOGETHER))) == _TOGETHER:
        cursor.execute(many, reduce(iadd, some, []))
    cursor.executemany(one, some)


def _copy(connection: Connection, table: Table, names: Sequence[str], rows: Rows) -> None:
    sql = f"COPY {table.name} ({_listed(names)}) FROM STDIN (FORMAT BINARY)"
    kinds = [table.c[name].type.compile(connection.dialect).lower() for name in names]
    # One COPY that went on for long would look like that of a frozen provider.
    for chunk in in_chunks(list(rows)):
        with _cursor(connection).copy(sql) as copy:
            copy.set_types(kinds)
            for row in chunk:
                copy.write_row(row)


def _array_text(values: Sequence[Any]) -> str:
    """An array as PostgreSQL reads it. psycopg is ten times slower at this."""
    if isinstance(values[0], str):
        escaped = (each.replace("\\", "\\\\").replace('"', '\\"') for each in values)
        return '{"' + '","'.join(escaped) + '"}'
    if isinstance(values[0], bytes):
        return "{\\\\x" + ",\\\\x".join(map(bytes.hex, values)) + "}"
    return "{" + ",".join(map(repr, values)).replace("None", "NULL") + "}"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _marks(names: Sequence[str]) -> str:
    return f"({', '.join('?' * len(names))})"


@cache
def _values_sql(table: Table, names: tuple[str, ...]) -> str:
    return f"INSERT INTO {table.name} ({_listed(names)}) VALUES {_marks(names)}"


@cache
def _conflict_sql(table: Table, names: tuple[str, ...], how: OnConflict, is_sqlite: bool) -> str:
    def changed(name: str) -> str:
        old, new = f'{table.name}."{name}"', f'excluded."{name}"'
        if how == "replace":
            return new
        if not isinstance(table.c[name].type, LargeBinary):
            return f"{old} + {new}"
        return f"CAST({old} || {new} AS BLOB)" if is_sqlite else f"{old} || {new}"

    keys = [column.name for column in table.primary_key]
    changes = ", ".join(f'"{name}" = {changed(name)}' for name in names if name not in keys)
    return f" ON CONFLICT ({_listed(keys)}) DO UPDATE SET {changes}"


def joined_columns(connection: Connection, query: Select[Any]) -> list[NDArray[Any]]:
    """An array for each of the query's columns. The rows are in no certain order.

    The engine joins them, which takes 0.6 times the CPU of `records` and frees the interpreter.
    """
    asked = list(query.selected_columns)
    kinds = ["f8" if isinstance(column.type, Double) else "i8" for column in asked]
    if connection.dialect.name != "sqlite":
        send = {"f8": func.float8send, "i8": func.int8send}
        sent: list[Any] = [
            send[kind](column, type_=LargeBinary) for column, kind in zip(asked, kinds, strict=True)
        ]
        whole = func.string_agg(reduce(lambda a, b: a.op("||")(b), sent), literal(b""))
        data = connection.scalar(query.with_only_columns(whole)) or b""
        return _fields(np.frombuffer(data, ",".join(f">{kind}" for kind in kinds)), kinds)

    lists = (
        func.group_concat(cast(column * _SCALE, BigInteger) if kind == "f8" else column)
        for column, kind in zip(asked, kinds, strict=True)
    )
    texts, found = connection.execute(query.with_only_columns(*lists)).one(), []
    for kind, text in zip(kinds, texts, strict=True):
        numbers = np.fromstring(text or "", np.int64, sep=",")
        found.append(numbers / _SCALE if kind == "f8" else numbers)
        if kind == "f8" and np.abs(found[-1]).max(initial=0) >= 2047:
            return _fields(records(connection, query, " ".join(kinds)), kinds)
    return found


def _fields(rows: NDArray[np.void], kinds: list[str]) -> list[NDArray[Any]]:
    return [rows[f"f{field}"].astype(kind) for field, kind in enumerate(kinds)]
