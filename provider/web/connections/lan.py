"""`hubbub serve --lan`: an address on the local network, and a self-signed certificate for it."""

import fcntl
import hashlib
import ipaddress
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from msgspec.structs import replace

from hubbub.errors import HubbubError, InputError
from provider.system.private_files import write_private
from provider.trial import site
from provider.trial.folder import Trial

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

# Apple's systems refuse a server's certificate that lasts over 825 days.
_LIFETIME = timedelta(days=800)
_SIOCGIFADDR = 0x8915 if sys.platform == "linux" else 0xC0206921
_VIRTUAL = ("docker", "br-", "bridge", "veth", "virbr", "vmnet", "tun", "utun", "wg", "tailscale")


@contextmanager
def on_the_lan(trial: Trial, chosen: str | None) -> Iterator[None]:
    """Inside, this trial's settings and every process's join links lead to the network address."""
    settings = trial.settings
    for name in ("public_url", "certificate", "trusted_proxies"):
        if getattr(settings.http, name):
            raise InputError(f"--lan cannot go with http.{name}; leave the flag out, or unset that")
    address = lan_host(chosen)
    # One file for each address, so that a laptop's return to a network keeps its links good.
    pem = f"secrets/lan-{address}.pem".replace(":", "_")
    pin = certificate_pin(trial.folder / pem, address)
    http = replace(settings.http, host=str(address), certificate=pem, private_key=pem)
    trial.settings = replace(settings, http=http)
    try:
        with site.announced(trial.folder, site.Site(site.page_url(http), pin)):
            yield
    finally:
        trial.settings = settings


def lan_host(chosen: str | None) -> Address:
    return best_address(_interfaces()) if chosen is None else _parsed(chosen)


def certificate_pin(path: Path, address: Address) -> str:
    """The SHA-256 of the certificate in `path`, which is made, with its key, if need be."""
    try:
        kept = x509.load_pem_x509_certificate(path.read_bytes()) if path.exists() else None
        if kept is None or kept.not_valid_after_utc < datetime.now(UTC):
            write_private(path, _self_signed(address))
            kept = x509.load_pem_x509_certificate(path.read_bytes())
    except OSError as error:
        raise HubbubError(f"cannot use {path}: {error.strerror}; check its owner") from error
    except ValueError:
        raise HubbubError(f"{path} is damaged; delete it, and hand out new join links") from None
    return hashlib.sha256(kept.public_bytes(serialization.Encoding.DER)).hexdigest()


def best_address(interfaces: dict[str, ipaddress.IPv4Address]) -> Address:
    """Only a private one: opening a public address is not to be done by guesswork."""
    usable = [
        (name.startswith(_VIRTUAL), address)
        for name, address in interfaces.items()
        if address.is_private and not (address.is_loopback or address.is_link_local)
    ]
    if not usable:
        raise HubbubError(
            "this machine has no address on a private network; join the phones' Wi-Fi, "
            "or give --address"
        )
    return min(usable, key=lambda choice: choice[0])[1]


def _interfaces() -> dict[str, ipaddress.IPv4Address]:
    """Asked of the kernel, so nothing is sent and no name is looked up."""
    found = {}
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                answer = fcntl.ioctl(handle, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                found[name] = ipaddress.IPv4Address(answer[20:24])
    return found


def _parsed(text: str) -> Address:
    with suppress(ValueError):
        address = ipaddress.ip_address(text)
        if not (address.is_unspecified or address.is_multicast or "%" in text):
            return address
    raise InputError(f"--address must be one of this machine's, as in 192.168.1.20, got {text!r}")


def _self_signed(address: Address) -> str:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"Hubbub at {address}")])
    start = datetime.now(UTC) - timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(address)]), critical=False)
        # Whoever trusts it has trusted no authority that could sign for other sites.
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (certificate.public_bytes(pem) + secret).decode()
