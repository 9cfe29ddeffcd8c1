"""Work that each test's new store would otherwise do again, or do for nothing."""

import functools
import sqlite3
import tempfile
from pathlib import Path

from sqlalchemy import Engine, Pool, event
from sqlalchemy.util import LRUCache

from provider.settings import file as settings_file
from provider.store.engine.database import Database

_SQLITE_FILE = "hubbub.db"
SQLITE_URL = f"sqlite:///{_SQLITE_FILE}"


class _ByKindOfStore(LRUCache):
    """SQLAlchemy's keys begin with the dialect, of which each engine has its own."""

    def get(self, key, default=None):
        return super().get((type(key[0]), *key[1:]), default)

    def __setitem__(self, key, compiled):
        super().__setitem__((type(key[0]), *key[1:]), compiled)


def share_compiled_sql():
    """One cache of compiled SQL for all of this process's stores."""
    cache = _ByKindOfStore(2000)

    @event.listens_for(Engine, "engine_connect")
    def use_it(connection):
        connection.execution_options(compiled_cache=cache)


def skip_fsync():
    """In this process's SQLite stores, not in a command's. Only a power cut would notice."""

    @event.listens_for(Pool, "checkout")
    def do_not_wait_for_the_disk(connection, record, _):
        if isinstance(connection, sqlite3.Connection) and not record.info.get("skips_fsync"):
            connection.execute("PRAGMA synchronous = OFF")
            record.info["skips_fsync"] = True


@functools.cache
def _empty_store():
    with tempfile.TemporaryDirectory() as folder:
        Database(SQLITE_URL, Path(folder)).close()
        return Path(folder, _SQLITE_FILE).read_bytes()


def copy_empty_store(folder):
    """Spares a trial on SQLite that has no store yet from running the migrations."""
    path = folder / _SQLITE_FILE
    if not path.exists() and settings_file.load(folder).store.url == SQLITE_URL:
        path.touch(mode=0o600)
        path.write_bytes(_empty_store())
