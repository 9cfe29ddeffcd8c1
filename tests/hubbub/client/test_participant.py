import asyncio
import os
import resource
import socket
import ssl
import subprocess
from contextlib import ExitStack

import psutil
import pytest

from hubbub.client.device_link import DeviceLink
from hubbub.client.outbox import MemoryOutbox
from hubbub.client.participant import Participant
from hubbub.errors import HubbubError, InputError
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import Reading
from provider.brokers.accounts import Accounts
from provider.system.network import free_port
from tests.support.servers.brokers import Mosquitto, system_program
from tests.support.servers.scripted_provider import START, ScriptedProvider, eventually

pytestmark = pytest.mark.timeout(60)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
async def provider(broker):
    async with ScriptedProvider(broker.url) as provider:
        yield provider


@pytest.fixture
async def ada(provider):
    async with Participant(provider.address, "ada", None, window=3, resend_s=0.05) as ada:
        await ada.ready(20)
        yield ada


@pytest.fixture
async def patient(provider):
    """A participant that never resends for want of an answer."""
    async with Participant(provider.address, "ada", None, resend_s=1000) as ada:
        await ada.ready(20)
        yield ada


def readings(count, first=0):
    return [Reading(time=START + first + i, lat=45.7, lon=4.8, laeq_db=60) for i in range(count)]


def quota(slot_start, quota_s):
    rest = ["demand_s", "sigma_s", "alpha", "contribution", "cost", "qos", "total_s"]
    slot = {"slot_start": slot_start, "slot_end": slot_start + 3600, "scheme": "itf"}
    return slot | dict.fromkeys([*rest, "equilibrium_s"], 1) | {"quota_s": quota_s}


def ids(messages):
    return [message["id"] for message in messages]


async def round_trip(participant):
    """Once this returns, both sides have handled all that the other had sent."""
    await participant.request_map()


async def reconnect(participant):
    participant.go_offline()
    await eventually(lambda: not participant.connected)
    participant.go_online()
    await eventually(lambda: participant.connected)


async def test_learns_the_trial_clock_and_wakes_when_it_skips(provider, ada):
    assert START <= ada.now() <= provider.now()
    sleeper = asyncio.create_task(ada.sleep_until(START + 7200))
    await provider.skip(7200)
    await sleeper
    assert START + 7200 <= ada.now() <= provider.now()


async def test_resends_within_its_window_until_receipted(provider, ada):
    provider.silent = {"readings"}
    for i in range(10):
        ada.submit(readings(2, first=2 * i))
    await eventually(lambda: len(provider.heard["readings"]) >= 9)
    assert len(set(ids(provider.heard["readings"]))) == 3
    provider.silent = set()
    await ada.flush()
    assert len(provider.stored["ada"]) == ada.totals.sent == ada.totals.accepted == 20


async def test_a_message_that_is_not_text_is_ignored(provider, patient):
    await provider.tell("ada", "error", b'{"topic": "\xff"}')
    await round_trip(patient)
    assert patient.failure is None


async def test_delivers_what_it_measured_while_the_broker_was_dead(broker):
    async with Participant(BrokerAddress.parse(broker.url), "ada", None, resend_s=0.1) as ada:
        await eventually(lambda: ada.connected)
        broker.kill()
        await eventually(lambda: not ada.connected)
        ada.submit(readings(7))
        broker.start()
        async with ScriptedProvider(broker.url) as provider:
            await ada.flush()
    assert len(provider.stored["ada"]) == 7


async def test_a_restart_sends_the_old_outbox_and_reuses_no_id(provider):
    outbox = MemoryOutbox()
    Participant(provider.address, "ada", None, outbox=outbox).submit(readings(1))
    async with Participant(provider.address, "ada", None, outbox=outbox) as ada:
        ada.submit(readings(1, first=1))
        await ada.flush()
    assert len(set(ids(provider.heard["readings"]))) == len(provider.stored["ada"]) == 2


async def test_a_broken_outbox_is_raised_to_the_caller(provider):
    class FullDisk(MemoryOutbox):
        def remove(self, batch_id):
            raise OSError("disk full")

    async with Participant(provider.address, "ada", None, outbox=FullDisk()) as ada:
        ada.submit(readings(1))
        with pytest.raises(OSError, match="disk full"):
            await ada.flush()


async def test_a_refused_map_request_says_why(provider, ada):
    provider.silent = {"service"}
    asking = asyncio.create_task(ada.request_map((9, 9, 1, 1)))
    await eventually(lambda: provider.heard["service"])
    error = {"topic": "up/service", "reason": "bad_message", "detail": "bbox is upside down"}
    await provider.tell("ada", "error", error | {"id": provider.heard["service"][0]["id"]})
    with pytest.raises(InputError, match="upside down"):
        await asking


@pytest.mark.parametrize(("standing", "copies"), [(False, 2), (True, 3)])
async def test_a_demand_is_repeated_on_reconnection_while_it_holds(
    provider, patient, standing, copies
):
    patient.declare(900, standing=standing)
    await patient.flush()
    await reconnect(patient)
    await round_trip(patient)
    await provider.skip(3600)
    await patient.sleep_until(START + 3600)
    await reconnect(patient)
    await round_trip(patient)
    assert [demand["demand_s"] for demand in provider.heard["demand"]] == [900] * copies


@pytest.mark.parametrize("demand_s", [-1, 3601, float("nan")])
async def test_an_impossible_demand_is_refused(ada, demand_s):
    with pytest.raises(InputError, match="demand_s must be"):
        ada.declare(demand_s)


async def test_subscribes_again_when_a_retained_message_is_missed(provider, monkeypatch):
    await provider.tell("ada", "quota", quota(START, 100), retain=True)
    await provider.announce()
    deliver, missed = DeviceLink._on_message, set()

    def miss_the_first(link, client, userdata, message):
        if message.retain and message.topic not in missed:
            missed.add(message.topic)
        else:
            deliver(link, client, userdata, message)

    monkeypatch.setattr(DeviceLink, "_on_message", miss_the_first)
    async with Participant(provider.address, "ada", None, resend_s=0.5) as ada:
        await eventually(lambda: ada.quota and ada.status)
    assert len(missed) == 2


async def test_a_refused_login_names_the_user_and_the_cure(tmp_path):
    with Mosquitto(tmp_path, Accounts("unused", {"ada": "right"})) as broker:
        async with Participant(BrokerAddress.parse(broker.url), "ada", "wrong") as ada:
            with pytest.raises(HubbubError, match="refused the login of ada: check the password"):
                await ada.ready(20)


async def test_a_missing_broker_and_a_missing_provider_are_told_apart(broker):
    async with Participant(BrokerAddress("mqtt", "127.0.0.1", free_port()), "ada", None) as ada:
        with pytest.raises(HubbubError, match="cannot reach the broker"):
            await ada.ready(0.1)
    async with Participant(BrokerAddress.parse(broker.url), "ada", None) as ada:
        await eventually(lambda: ada.connected)
        with pytest.raises(HubbubError, match="no provider answers"):
            await ada.ready(0.1)


def sockets_to(port):
    return [c for c in psutil.Process().net_connections() if c.raddr and c.raddr.port == port]


async def test_leaving_at_any_moment_leaves_no_socket(broker):
    for turns in range(25):
        async with Participant(BrokerAddress.parse(broker.url), "ada", None):
            for _ in range(turns):
                await asyncio.sleep(0)
        assert not sockets_to(broker.port)


async def test_works_above_file_descriptor_1024(provider):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as held:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        held.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1100):
            held.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        async with Participant(provider.address, "ada", None) as ada:
            await ada.ready(20)
            assert max(c.fd for c in sockets_to(provider.address.port)) > 1024


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
async def test_takes_part_over_every_scheme_without_nagle(broker, tmp_path, scheme):
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    make += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    openssl = system_program("openssl", "openssl")
    subprocess.run([openssl, *make.split()], cwd=tmp_path, check=True, capture_output=True)
    address = BrokerAddress.parse(f"{scheme}://127.0.0.1:{free_port()}")
    with (tmp_path / "site.conf").open("a") as site:
        site.write(f"listener {address.port} 127.0.0.1\nsocket_domain ipv4\n")
        site.write("protocol websockets\n" if address.path else "")
        site.write("certfile cert.pem\nkeyfile key.pem\n" if address.tls else "")
    broker.start()
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    async with (
        ScriptedProvider(broker.url),
        Participant(address, "ada", None, tls_context=trust) as ada,
    ):
        await ada.ready(20)
        ada.submit(readings(1000))
        await ada.flush()
        assert ada.totals.accepted == 1000
        [connection] = sockets_to(address.port)
        with socket.socket(fileno=os.dup(connection.fd)) as tcp:
            assert tcp.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    if address.tls:
        async with Participant(address, "ada", None) as wary:
            await eventually(lambda: "CERTIFICATE_VERIFY_FAILED" in wary._link_trouble)


async def test_moves_to_the_next_address_when_one_fails(provider, tmp_path):
    dead = BrokerAddress.parse(f"mqtt://127.0.0.1:{free_port()}")
    with Mosquitto(tmp_path / "first") as first:
        addresses = [dead, BrokerAddress.parse(first.url), provider.address]
        async with Participant(addresses, "ada", None) as ada:
            await eventually(lambda: ada.connected)
            assert ada.address == addresses[1]
            ada.submit(readings(3))
            first.kill()
            await ada.flush()
    assert len(provider.stored["ada"]) == 3
