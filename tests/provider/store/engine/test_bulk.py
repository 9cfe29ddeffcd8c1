from contextlib import closing

import pytest
from sqlalchemy import select

from provider.store.engine import bulk
from provider.store.engine.database import Database
from provider.store.schema import trails

NAMES = trails.columns.keys()


@pytest.fixture
def database(tmp_path):
    with closing(Database("sqlite:///hubbub.db", tmp_path)) as database:
        yield database


@pytest.mark.parametrize("count", [0, 49, 50, 101])
def test_every_row_is_inserted_however_many_share_a_statement(database, count):
    rows = [(number, -number, bytes([number])) for number in range(count)]
    with database.write() as connection:
        bulk.insert(connection, trails, NAMES, iter(rows))
        assert connection.execute(select(trails)).all() == rows


def test_a_row_that_fails_takes_those_before_it_in_its_statement_along(database):
    rows = [(number % 70, 0, b"") for number in range(100)]
    with pytest.raises(Exception, match="UNIQUE"), database.write() as connection:
        bulk.insert(connection, trails, NAMES, rows)
    with database.read() as connection:
        assert connection.execute(select(trails)).all() == []
