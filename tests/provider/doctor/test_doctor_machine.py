"""The checks that need no broker. Each is seen to pass and to fail."""

import shutil
import socket
import sqlite3
import ssl
import subprocess
import threading
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import psycopg
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from provider.doctor import broker, machine
from provider.doctor.examination import examine
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider, reading
from tests.support.servers.postgres import Postgres
from tests.support.servers.served import create_trial


@pytest.fixture(autouse=True)
def no_broker(monkeypatch):
    monkeypatch.setattr(broker, "check_broker", lambda _: ())


def failure(folder, check):
    finding = examine(folder)[check]
    assert finding.status == "failed", finding
    assert finding.cure
    return f"{finding.detail}; {finding.cure}"


def test_a_mistyped_setting_is_named_and_the_rest_is_skipped(tmp_path):
    (tmp_path / "hubbub.toml").write_text("[quota]\nalhpa = 0.1\n")
    assert "quota.alpha" in failure(tmp_path, "settings")
    assert examine(tmp_path)["store"].status == "skipped"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[study]\n[study]\n", "under the section that the file already has"),
        ("[quota]\nalpha = 0.1\nalpha = 0.2\n", "the line that already sets this key"),
        ("[quota]\nscheme = idf\n", "double quotes"),
        ('[study]\nconsent_file = "absent.txt"\n', "correct hubbub.toml"),
    ],
)
def test_a_pasted_example_gets_the_cure_for_its_own_fault(tmp_path, text, said):
    (tmp_path / "hubbub.toml").write_text(text)
    assert said in failure(tmp_path, "settings")


def test_a_changed_resolution_fails(in_memory, monkeypatch):
    in_memory.trial.fix_resolution()
    in_memory.upload("ann", [reading(in_memory.now)])
    monkeypatch.setenv("HUBBUB_MAP_RESOLUTION", "9")
    assert "back to 10" in failure(in_memory.trial.folder, "settings")


def test_a_damaged_sqlite_file_fails(tmp_path):
    assert examine(create_trial(tmp_path))["store"].status == "ok"
    with closing(sqlite3.connect(tmp_path / "hubbub.db")) as store:
        [page] = store.execute("SELECT rootpage FROM sqlite_master WHERE name='blocks'").fetchone()
    with (tmp_path / "hubbub.db").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    assert "backup" in failure(tmp_path, "store")


def test_postgresql_must_be_there_and_durable(tmp_path):
    with Postgres(durable=True) as server:
        create_trial(tmp_path, store={"url": server.url().replace("@", ":hunter2@")})
        assert examine(tmp_path)["store"].status == "ok"
        with psycopg.connect(server.url(), autocommit=True) as connection:
            connection.execute("ALTER DATABASE postgres SET synchronous_commit = off")
        assert "synchronous_commit = on" in failure(tmp_path, "store")
    said = failure(tmp_path, "store")
    assert "store.url" in said
    assert "hunter2" not in said


@pytest.mark.parametrize("name", ["secrets/key", "hubbub.db", "hubbub.toml"])
def test_an_exposed_file_fails_until_the_cure_is_run(tmp_path, name):
    folder = create_trial(tmp_path / "my trial", broker={"url": "mqtt://me:pw@127.0.0.1:1"})
    assert examine(folder)["secrets"].status == "ok"
    (folder / name).chmod(0o644)
    subprocess.run(["sh", "-c", failure(folder, "secrets").split("`")[1]], check=True)
    assert examine(folder)["secrets"].status == "ok"


def test_a_lost_key_is_reported_and_not_replaced(in_memory):
    in_memory.enrol("ann")
    key = in_memory.trial.folder / "secrets" / "key"
    key.unlink()
    assert "missing" in failure(in_memory.trial.folder, "secrets")
    assert not key.exists()


def test_the_clock_is_held_against_the_wall_and_the_kernel(tmp_path, monkeypatch):
    now = time.time()
    with Trial.open(create_trial(tmp_path)) as trial:
        InMemoryProvider(trial, now)
        for synchronised, status in ((True, "ok"), (False, "warning")):
            monkeypatch.setattr(machine, "is_synchronised", lambda answer=synchronised: answer)
            assert machine.check_clock(trial, now).status == status
        assert "10 minutes behind" in machine.check_clock(trial, now - 600).detail
        assert machine.check_clock(trial, now - 600).status == "failed"
        with trial.serving():
            assert machine.check_clock(trial, now + 7200).status == "failed"
        trial.skip_clock(now + 900)
        assert "15 minutes ahead" in machine.check_clock(trial, time.time()).detail


@pytest.mark.parametrize(("free", "status"), [(5e10, "ok"), (5e9, "warning"), (1e8, "failed")])
def test_the_disk_needs_room(tmp_path, monkeypatch, free, status):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free, total=1e11))
    assert examine(create_trial(tmp_path))["disk"].status == status


def test_a_taken_port_fails(tmp_path):
    port = free_port()
    assert examine(create_trial(tmp_path, broker={"port": port}))["provider"].status == "warning"
    with socket.create_server(("127.0.0.1", port)):
        assert "broker.port" in failure(tmp_path, "provider")


def write_certificate(path, name, days_left):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string("CN=test")
    end = datetime.now(UTC) + timedelta(days=days_left)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, end - timedelta(90), end)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + secret)
    return path


@pytest.mark.parametrize(
    ("name", "days_left", "key", "status", "words"),
    [
        ("noise.example.org", 60, "own.pem", "ok", "valid"),
        ("*.example.org", 60, "own.pem", "ok", "valid"),
        ("noise.example.org", 5, "own.pem", "warning", "expires"),
        ("noise.example.org", -1, "own.pem", "failed", "expired"),
        ("noise.example.org", 100, "own.pem", "failed", "not valid until"),
        ("*.org", 60, "own.pem", "failed", "join links lead to noise.example.org"),
        ("noise.example.org", 60, "other.pem", "failed", "its own PEM key"),
        ("noise.example.org", 60, "none.pem", "failed", "cannot read"),
    ],
)
def test_the_providers_own_certificate(tmp_path, name, days_left, key, status, words):
    for file in ("own.pem", "other.pem"):
        write_certificate(tmp_path / file, name, days_left)
    http = {"public_url": "https://noise.example.org", "certificate": "own.pem", "private_key": key}
    finding = examine(create_trial(tmp_path, http=http))["certificate"]
    assert finding.status == status
    assert words in finding.detail


def test_pages_for_phones_need_https(tmp_path):
    create_trial(tmp_path, http={"public_url": "http://noise.example.org"})
    assert "microphone" in failure(tmp_path, "certificate")


@pytest.mark.parametrize(("days_left", "status"), [(60, "ok"), (-1, "failed")])
def test_a_proxys_certificate_is_fetched_from_it(tmp_path, monkeypatch, days_left, status):
    pem = write_certificate(tmp_path / "proxy.pem", "localhost", days_left)
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    port = free_port()
    create_trial(tmp_path, http={"public_url": f"https://localhost:{port}"})

    def greet():
        with suppress(OSError):
            context.wrap_socket(listener.accept()[0], server_side=True).close()

    with socket.create_server(("127.0.0.1", port)) as listener:
        threading.Thread(target=greet, daemon=True).start()
        assert examine(tmp_path)["certificate"].status == status
