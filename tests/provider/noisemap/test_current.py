"""What a provider does with a map that is too large to sum or to write at once."""

import pytest
from sqlalchemy import select

from provider.noisemap import current, layers, replies
from provider.store.map import map_layers
from provider.store.schema import map_layers as stored_layers
from tests.support.in_memory import decoded, walk
from tests.support.waiting import wait_until

pytestmark = pytest.mark.both_stores


@pytest.fixture
def published(open_in_memory):
    in_memory = open_in_memory(map={"min_contributors": 1})
    in_memory.upload("ann", walk(in_memory.now - 600, 600))
    in_memory.close()
    in_memory.now += 1800
    publish(in_memory)
    return in_memory


def publish(in_memory):
    layers.publish(in_memory.trial.database, in_memory.trial.settings, in_memory.now)


def test_a_layer_in_many_pieces_gives_the_same_map_and_leaves_no_other(published, monkeypatch):
    whole = published.request("bob")["cells"]
    monkeypatch.setattr(map_layers, "_PIECE_BYTES", 100)
    monkeypatch.setattr(map_layers, "_FEW_PORTIONS", 1)
    for _ in range(2):
        publish(published)
    assert published.request("bob")["cells"] == whole != []
    with published.trial.database.read() as connection:
        rows = connection.execute(select(stored_layers).where(stored_layers.c.part > 0)).all()
    assert max(len(row.data) for row in rows) == 100
    assert len({row.version for row in rows}) == 1


def test_a_layer_that_is_overtaken_while_it_is_written_is_given_up(published, monkeypatch):
    monkeypatch.setattr(map_layers, "_PIECE_BYTES", 100)
    monkeypatch.setattr(map_layers, "_FEW_PORTIONS", 1)
    database = published.trial.database

    def parts():
        yield bytes(1000)
        publish(published)
        yield bytes(1000)

    with database.read() as connection:
        first = map_layers.version(connection)
    assert not map_layers.replace(database, first, b"stale", parts())
    with database.read() as connection:
        assert len(layers.load(connection, published.trial.settings).shown.cells)


def test_a_request_waits_for_a_layer_that_is_loading_and_readings_do_not(published, monkeypatch):
    whole = published.request("bob")["cells"]
    monkeypatch.setattr(current, "MOST_VISITS", 1)
    published.restart()
    transactions = published.transactions
    wait_until(lambda: not transactions._map.is_loading)
    publish(published)
    assert published.request("bob", "waiting") is None
    assert published.upload("cy", walk(published.now - 5, 5))["accepted"] == 5
    wait_until(lambda: transactions.can_resume)
    ((_, _, reply),) = decoded(transactions.resume(published.now))
    assert (reply["id"], len(reply["cells"])) == ("waiting", len(whole))


def test_too_many_fresh_visits_come_on_the_map_with_the_review(published, monkeypatch):
    monkeypatch.setattr(replies, "MOST_VISITS", 1)
    published.upload("cy", walk(published.now - 1500, 300, north_m=2000))
    published.upload("dee", walk(published.now - 1500, 300, north_m=4000))
    capped = published.request("bob")["cells"]
    assert capped != []
    published.close()
    publish(published)
    assert len(published.request("eve")["cells"]) > len(capped)
