import pytest

from provider.noisemap.layers import publish
from tests.support.in_memory import LYON

BOX = [LYON[1] - 0.02, LYON[0] - 0.01, LYON[1] + 0.02, LYON[0] + 0.02]


@pytest.fixture
def open_town(open_counter):
    """Makes a counter at which anyone may look at the map for as long as they like."""

    def make(**rules):
        counter = open_counter(map=rules, quota={"welcome_s": 1e6})

        def look(user="watcher", bbox=BOX):
            reply = counter.request(user, bbox=bbox)
            assert reply["source"] != "denied"
            return {key: reply.get(key) for key in ("cells", "hints", "truncated")}

        counter.look = look
        counter.publish = lambda: publish(
            counter.trial.database, counter.trial.settings, counter.now
        )
        return counter

    return make
