"""A real `hubbub serve` and the participant client on three NATS nodes."""

import asyncio
import stat
from contextlib import ExitStack

import pytest

from hubbub.client.participant import Participant
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import Reading
from provider.close.audit import audit
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.trial.folder import Trial
from tests.support.servers.cluster import Cluster
from tests.support.servers.plain_client import LoginRefusedError, PlainClient
from tests.support.servers.served import Served, create_trial, hubbub, hubbub_json, one_line_error
from tests.support.waiting import wait_until


@pytest.fixture
def running(tmp_path):
    """The cluster, the provider, and the login of a user who was enrolled before either ran."""
    cluster = Cluster(tmp_path)
    broker = {"url": cluster.url, "nats_users_file": str(cluster.users_file)}
    folder = create_trial(tmp_path / "trial", broker=broker)
    with Trial.open(folder) as trial:
        (login,) = Roster(trial).enrol({"ann": Profile()})
    with cluster, Served(folder) as served:
        yield cluster, served, login


async def test_readings_and_quotas_go_on_with_each_node_killed_in_turn(running):
    cluster, served, login = running
    assert login.broker_url == cluster.url
    addresses = BrokerAddress.parse_all(login.broker_url)
    async with Participant(addresses, login.user, login.password, resend_s=0.5) as ann:
        await ann.ready(timeout_s=60)
        # Both begin on the first node and move to the next, so each kill takes theirs.
        for node in cluster.nodes:
            node.kill()
            now = served.trial.now()
            ann.submit([Reading(time=now - n, lat=45.76, lon=4.83, laeq_db=60) for n in (1, 2)])
            await asyncio.wait_for(ann.flush(), 90)
            slot = await asyncio.to_thread(served.next_slot)
            await asyncio.to_thread(
                wait_until, lambda at=slot.start: ann.quota and ann.quota.slot_start == at, 90
            )
            assert ann.quota.contribution > 0
            node.start()
            await asyncio.to_thread(cluster.wait_until_current)
    assert served.trial.reading_count() == ann.totals.sent == 6
    with served.trial.database.read() as connection:
        assert audit(connection).difference is None


def lets_in(node, user, password):
    try:
        with PlainClient(node.port, user, password):
            return True
    except LoginRefusedError:
        return False


def test_every_node_follows_the_roster_and_keeps_users_apart(running):
    cluster, served, ann = running
    assert stat.S_IMODE(cluster.users_file.stat().st_mode) == 0o600
    (bob,) = hubbub_json("user", "add", "bob", "--dir", served.folder)
    with ExitStack() as stack:
        clients = []
        for node in cluster.nodes:
            wait_until(lambda node=node: lets_in(node, "bob", bob["password"]))
            assert not lets_in(node, None, None)
            clients.append(stack.enter_context(PlainClient(node.port, "bob", bob["password"])))
            assert clients[-1].subscribe("hubbub/v1/users/bob/down/#")
            assert not clients[-1].subscribe("hubbub/v1/users/ann/down/#")

        assert hubbub("user", "revoke", "bob", "--dir", served.folder).returncode == 0
        wait_until(lambda: all(client.dropped for client in clients))
    for node in cluster.nodes:
        assert not lets_in(node, "bob", bob["password"])
        assert lets_in(node, ann.user, ann.password)


def test_a_users_file_that_cannot_be_written_enrols_nobody(tmp_path):
    (tmp_path / "taken").touch()
    broker = {"url": Cluster(tmp_path).url, "nats_users_file": "taken/users.conf"}
    create_trial(tmp_path, broker=broker)
    refusal = one_line_error(hubbub("user", "add", "ann", "--dir", tmp_path), 1)
    assert "set broker.nats_users_file" in refusal
    assert hubbub_json("user", "list", "--dir", tmp_path) == []
