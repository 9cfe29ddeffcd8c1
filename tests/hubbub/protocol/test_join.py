import contextlib
import hashlib
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from hubbub.client.participant import Participant
from hubbub.errors import InputError
from hubbub.protocol.join import JoinLink
from tests.support.servers.brokers import system_program
from tests.support.servers.scripted_provider import eventually

LOGIN = "#user=ada&password=s3cret"


@pytest.mark.parametrize(
    ("start", "relay"),
    [
        ("https://noise.example/", "wss://noise.example:443/mqtt"),
        (" https://noise.example:8443", "wss://noise.example:8443/mqtt"),
        ("http://[::1]:8080/trial/", "ws://[::1]:8080/trial/mqtt"),
    ],
)
def test_a_link_names_the_relay_beside_its_page(start, relay):
    link = JoinLink.parse(f"{start}{LOGIN}%26\n")
    assert (str(link.relay), link.user, link.password) == (relay, "ada", "s3cret&")
    assert "s3cret" not in repr(link)
    assert link.tls_context() is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"mqtt://host/{LOGIN}", "does not start"),
        (f"https://host:port/{LOGIN}", "does not start"),
        (f"https:///{LOGIN}", "no host"),
        ("https://host/#user=ada", "no password: copy all of it, in quotes"),
        ("https://host/#user=a/b&password=s3cret", "user is wrong"),
        (f"https://host/{LOGIN}&pin=", "64 hex digits"),
        (f"http://host/{LOGIN}&pin={'0' * 64}", "needs https"),
    ],
)
def test_a_bad_link_is_explained_without_its_password(text, cause):
    with pytest.raises(InputError, match=cause) as error:
        JoinLink.parse(text)
    assert "s3cret" not in str(error.value)


@pytest.mark.parametrize("right", [True, False])
async def test_only_the_pinned_certificate_is_sent_anything(tmp_path, right):
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    make += " -keyout key.pem -out cert.pem"
    openssl = system_program("openssl", "openssl")
    subprocess.run([openssl, *make.split()], cwd=tmp_path, check=True, capture_output=True)
    der = ssl.PEM_cert_to_DER_cert((tmp_path / "cert.pem").read_text())
    pin = hashlib.sha256(der if right else b"another").hexdigest()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")

    def first_words(server):
        with server:
            connection, _ = server.accept()
        with contextlib.suppress(OSError), context.wrap_socket(connection, server_side=True) as tls:
            return tls.recv(1000)
        return b""

    server = socket.create_server(("127.0.0.1", 0))
    server.settimeout(20)
    link = JoinLink.parse(f"https://127.0.0.1:{server.getsockname()[1]}/{LOGIN}&pin={pin}")
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(first_words, server)
        tls = link.tls_context()
        async with Participant(link.relay, link.user, link.password, tls_context=tls) as ada:
            await eventually(lambda: ada.link_trouble != "no answer")
            assert ("not the one in the join link" in ada.link_trouble) != right
        assert heard.result()[:9] == (b"GET /mqtt" if right else b"")
