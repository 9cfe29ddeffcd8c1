"""One cache of compiled SQL for all stores. Each test's new engine would compile it all again."""

from sqlalchemy import Engine, event
from sqlalchemy.util import LRUCache


class _ByKindOfStore(LRUCache):
    """SQLAlchemy's keys begin with the dialect, of which each engine has its own."""

    def get(self, key, default=None):
        return super().get((type(key[0]), *key[1:]), default)

    def __setitem__(self, key, compiled):
        super().__setitem__((type(key[0]), *key[1:]), compiled)


def share_compiled_sql():
    cache = _ByKindOfStore(2000)

    @event.listens_for(Engine, "engine_connect")
    def use_it(connection):
        connection.execution_options(compiled_cache=cache)
