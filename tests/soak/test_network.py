"""The soak's test hosts, and a store whose writer vanishes. These need root."""

import psutil
import pytest

from provider.store.engine.database import Database, StoreUnavailableError
from soak.network import Network, losing
from tests.support.servers.postgres import Postgres
from tests.support.waiting import wait_until


def can_write(database):
    try:
        with database.write():
            return True
    except StoreUnavailableError:
        return False


def test_a_provider_cut_off_in_the_middle_of_a_write_does_not_keep_the_lock(tmp_path):
    cards = set(psutil.net_if_addrs())
    with Network() as network, Postgres(host=network.new_host()) as server:
        assert set(psutil.net_if_addrs()) == {"lo", "eth0"}
        url, far = server.new_database(), network.new_host()
        other = Database(url, tmp_path)
        with far.inside():
            cut_off = Database(url, tmp_path)
        write = cut_off.write()
        connection = write.__enter__()
        # As after executemany, when PostgreSQL does not time the silence.
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
        with losing([(far, server.host), (server.host, far)]):
            wait_until(lambda: can_write(other), timeout_s=90)
        with pytest.raises(StoreUnavailableError):
            write.__exit__(None, None, None)
        with far.inside():
            assert can_write(cut_off)
        for database in (other, cut_off):
            database.close()
    assert set(psutil.net_if_addrs()) == cards
