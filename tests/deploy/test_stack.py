"""The compose stacks at work. One test runs each, because starting one is what costs."""

import json
import shutil
import socket
import ssl
import time
from urllib.parse import urlencode
from urllib.request import urlopen

import psutil
import pytest

from tests.deploy.compose import project
from tests.deploy.local_stack import LocalStack
from tests.support.dashboards import queries
from tests.support.servers.plain_client import LoginRefusedError, PlainClient
from tests.support.waiting import wait_until


def hubbub(stack, *words, service="provider"):
    done = stack.run(service, "hubbub", *words, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def ask_prometheus(stack, expression):
    url = f"http://127.0.0.1:{stack.port('prometheus', 9090)}/api/v1/query"
    with urlopen(url, urlencode({"query": expression}).encode()) as reply:
        values = [series["value"][1] for series in json.load(reply)["data"]["result"]]
    return [float(value) for value in values if value != "NaN"]


def assert_a_batch_gets_its_receipt(client, user):
    client.subscribe(f"hubbub/v1/users/{user}/down/receipt")
    client.publish(f"hubbub/v1/users/{user}/up/readings", '{"id":"ping","readings":[]}')
    assert json.loads(wait_until(client.payloads)[0])["id"] == "ping"


def assert_secrets_are_private_and_unlogged(stack, *files):
    logs = "".join(stack.log(name) for name in stack.processes)
    for file in (stack.folder / "volumes" / name for name in files):
        assert file.stat().st_mode & 0o777 == 0o600
        assert len(secret := file.read_text().strip()) >= 32
        assert secret not in logs


def assert_it_listens_on_loopback_alone(stack):
    for name, process in stack.processes.items():
        if process.poll() is None:
            hosts = {found.laddr.ip for found in psutil.Process(process.pid).net_connections()}
            assert hosts <= {"127.0.0.1"}, name


def test_the_rehearsal_fills_every_panel_and_follows_the_roster():
    with LocalStack(project(env_text="HUBBUB_CLOCK_SPEED=600\nPHONES=20\n")) as stack:
        broker = stack.port("mosquitto", 1883)
        [ann] = hubbub(stack, "user", "add", "ann")
        assert ann["broker_url"] == f"mqtt://localhost:{broker}"
        with PlainClient(broker, "ann", ann["password"]) as client:
            assert_a_batch_gets_its_receipt(client, "ann")
            hubbub(stack, "user", "revoke", "ann")
            wait_until(lambda: client.dropped, 5)

        empty, deadline = queries(), time.monotonic() + 120
        assert len({dashboard for dashboard, _, _ in empty}) == 3

        def every_query_has_data():
            empty[:] = [query for query in empty if not ask_prometheus(stack, query[2])]
            assert time.monotonic() < deadline, empty
            assert stack.processes["sim"].poll() is None, stack.log("sim")
            return not empty

        wait_until(every_query_has_data, 150)
        assert_it_listens_on_loopback_alone(stack)
        secrets = ("trial/secrets/key", "grafana/admin-password", "grafana/secret-key")
        assert_secrets_are_private_and_unlogged(stack, *secrets)

        kept = [stack.folder / "volumes" / name for name in (*secrets, "logins/passwords")]
        assert "already has" in stack.run("provider", "hubbub", "preset", "field").stdout
        assert stack.run("provider", "hubbub", "preset", "paper").returncode == 0
        kept.append(stack.folder / "volumes/trial/hubbub.toml")
        before = [file.read_text() for file in kept]
        stack.start("setup")
        assert stack.processes["setup"].wait() == 0
        assert [file.read_text() for file in kept] == before


def served_certificate(port, trust):
    with (
        socket.create_connection(("127.0.0.1", port)) as plain,
        trust.wrap_socket(plain, server_hostname="localhost") as secure,
    ):
        return secure.getpeercert()["serialNumber"]


class SecureClient(PlainClient):
    def __init__(self, port, login, trust, transport):
        super().__init__(port, login["user"], login["password"])
        self.paho.transport = transport
        self.paho.tls_set_context(trust)
        connect = self.paho.connect
        # By the name on the certificate.
        self.paho.connect = lambda *_: connect("localhost", port)
        if transport == "websockets":
            self.paho.socket = lambda: self.paho._sock._socket


def test_the_field_stack_serves_tls_through_a_renewal_and_the_loss_of_a_provider():
    with LocalStack(project("field", "postgres")) as stack:
        https, mqtts = stack.port("caddy", 443), stack.port("mosquitto", 8883)
        store = stack.volume("caddy") / "caddy"
        authority = store / "pki/authorities/local/root.crt"
        trust = ssl.create_default_context(cafile=authority)
        doctor = stack.run("provider", "env", f"SSL_CERT_FILE={authority}", "hubbub", "doctor")
        assert doctor.returncode == 0, doctor.stdout
        assert_it_listens_on_loopback_alone(stack)
        assert_secrets_are_private_and_unlogged(stack, "postgres/password", "trial/pgpass")

        phone, node = hubbub(stack, "user", "add", "phone", "node", service="provider2")
        assert phone["join_url"].startswith(f"https://localhost:{https}/#user=phone")
        assert node["broker_url"] == f"mqtts://localhost:{mqtts}"
        with SecureClient(https, phone, trust, "websockets") as client:
            assert_a_batch_gets_its_receipt(client, "phone")
        with SecureClient(mqtts, node, trust, "tcp") as client:
            assert_a_batch_gets_its_receipt(client, "node")
        with (
            pytest.raises(LoginRefusedError),
            SecureClient(mqtts, {**node, "password": "wrong"}, trust, "tcp"),
        ):
            pass

        old = served_certificate(mqtts, trust)
        stack.processes["caddy"].terminate()
        stack.processes["caddy"].wait()
        shutil.rmtree(store / "certificates")
        stack.start("caddy")
        wait_until(lambda: served_certificate(mqtts, trust) != old)
        assert served_certificate(mqtts, trust) == served_certificate(https, trust)

        wait_until(lambda: ask_prometheus(stack, "sum(up)") == [2])
        stack.processes["provider"].kill()
        stack.processes["provider"].wait()
        with urlopen(f"https://localhost:{https}/readyz", context=trust) as reply:
            assert "max-age" in reply.headers["Strict-Transport-Security"]
        with SecureClient(https, phone, trust, "websockets") as client:
            assert_a_batch_gets_its_receipt(client, "phone")
