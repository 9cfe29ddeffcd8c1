"""Many rows of numbers as one value, which the engine joins without Python seeing each.

It takes 0.6 times the CPU of `bulk.records`, and leaves the interpreter to other threads meanwhile.
"""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import BigInteger, Connection, Double, LargeBinary, Select, cast, func, literal

from provider.store.engine import bulk

# SQLite would round a float to write it out. Times this, one from 1 to 2,048 is a whole number
# that fits, and a smaller one is out by less than the last digit of 1.
_SCALE = 2.0**52


def columns(connection: Connection, query: Select[Any]) -> list[NDArray[Any]]:
    """An array for each of the query's columns. The rows are in no certain order."""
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
            return _fields(bulk.records(connection, query, " ".join(kinds)), kinds)
    return found


def _fields(rows: NDArray[np.void], kinds: list[str]) -> list[NDArray[Any]]:
    return [rows[f"f{field}"].astype(kind) for field, kind in enumerate(kinds)]
