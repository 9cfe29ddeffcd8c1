import asyncio
import hashlib
import json
import ssl
from ipaddress import IPv4Address

import aiomqtt
import pytest

from hubbub.errors import HubbubError, InputError
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.settings.sections import HttpSettings
from provider.trial.folder import Trial
from provider.web.connections.lan import best_address, certificate_pin, on_the_lan
from provider.web.connections.listening import tls_context
from tests.support.servers.served import create_trial, started
from tests.support.waiting import wait_until

LOOPBACK = IPv4Address("127.0.0.1")


async def ping(login, port, tls):
    async with aiomqtt.Client(
        "127.0.0.1",
        port,
        username=login.user,
        password=login.password,
        transport="websockets",
        websocket_path="/mqtt",
        tls_context=tls,
    ) as client:
        await client.subscribe("hubbub/v1/users/ann/down/#")
        await client.publish("hubbub/v1/users/ann/up/readings", '{"id":"p","readings":[]}', qos=1)
        return json.loads((await asyncio.wait_for(anext(client.messages), 30)).payload)


def test_links_lead_to_a_lan_provider_only_while_it_runs(tmp_path):
    log_file = create_trial(tmp_path) / "serve.log"
    argv = ["serve", "--dir", str(tmp_path), "--lan", "--address", "127.0.0.1"]
    with Trial.open(tmp_path) as trial, log_file.open("ab") as log:
        port = trial.settings.http.port
        with started(argv, log) as process:
            wait_until(lambda: process.poll() is not None or "Ctrl-C" in log_file.read_text())
            (login,) = Roster(trial).enrol({"ann": Profile()})
            shown = ssl.get_server_certificate(("127.0.0.1", port))
            pin = hashlib.sha256(ssl.PEM_cert_to_DER_cert(shown)).hexdigest()
            assert login.join_url == (
                f"https://127.0.0.1:{port}/#user=ann&password={login.password}&pin={pin}"
            )
            assert asyncio.run(ping(login, port, ssl.create_default_context(cadata=shown)))["id"]
            process.kill()
            process.wait()
        assert trial.page_url == f"http://127.0.0.1:{port}"
        with on_the_lan(trial, "127.0.0.1"):
            assert trial.site.pin == pin
    assert (tmp_path / "secrets/lan-127.0.0.1.pem").stat().st_mode & 0o777 == 0o600
    assert pin in log_file.read_text()
    assert login.password not in log_file.read_text()


def test_behind_a_proxy_links_and_the_broker_use_the_public_url(tmp_path):
    create_trial(tmp_path, http={"public_url": "https://noise.example.org/"})
    with Trial.open(tmp_path) as trial:
        (login,) = Roster(trial).enrol({"ann": Profile()})
        with pytest.raises(InputError, match="public_url"), on_the_lan(trial, "127.0.0.1"):
            pass
    assert login.join_url == f"https://noise.example.org/#user=ann&password={login.password}"
    assert login.broker_url == "wss://noise.example.org/mqtt"


@pytest.mark.parametrize(
    ("key", "words"), [("absent.pem", "private_key: cannot read"), ("b.pem", "its own PEM key")]
)
def test_a_missing_or_foreign_key_is_named(tmp_path, key, words):
    for name in ("a.pem", "b.pem"):
        certificate_pin(tmp_path / name, LOOPBACK)
    with pytest.raises(InputError, match=words):
        tls_context(HttpSettings(certificate="a.pem", private_key=key), tmp_path)


def test_the_wifi_address_is_preferred_and_a_public_one_never_guessed():
    unfit = {"lo": LOOPBACK, "eth0": IPv4Address("1.2.3.4")}
    private = {"docker0": IPv4Address("172.17.0.1"), "wlan0": IPv4Address("192.168.1.20")}
    assert best_address(unfit | private) == private["wlan0"]
    with pytest.raises(HubbubError, match="--address"):
        best_address(unfit)
