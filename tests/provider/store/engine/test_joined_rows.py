"""Rows that the engine joins come back as they were stored."""

import pytest
from sqlalchemy import select

from provider.store.engine import bulk
from provider.store.schema import person_days


@pytest.mark.both_stores
@pytest.mark.parametrize(
    "seconds", [[], [1.0, 1 / 3 + 7, 899.999, 1799.123456789], [0.0, 0.25], [5.1, 1e6 / 7]]
)
def test_no_digit_is_lost(in_memory, seconds):
    stored = [(2**62 + day, -day, each) for day, each in enumerate(seconds)]
    with in_memory.trial.database.write() as connection:
        for row in stored:
            connection.execute(person_days.insert().values((*row, 0, 0)))
        query = select(*person_days.c["user_id", "day", "measured_s"])
        columns = (each.tolist() for each in bulk.joined_columns(connection, query))
        assert sorted(zip(*columns, strict=True)) == stored
