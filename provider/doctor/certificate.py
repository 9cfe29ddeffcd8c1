"""The certificate that phones are shown: the provider's own, or that of a proxy in front."""

import ipaddress
import socket
import ssl
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from cryptography import x509

from provider.doctor.findings import Finding
from provider.trial.folder import Trial
from provider.web.connections.listening import tls_context

_NOTICE = timedelta(days=14)


def check_certificate(trial: Trial, wall: float) -> Finding:
    http, site = trial.settings.http, trial.site
    url, now = urlsplit(site.url), datetime.fromtimestamp(wall, UTC)
    host = url.hostname or ""
    if http.certificate:
        tls_context(http, trial.folder)
        own = x509.load_pem_x509_certificate((trial.folder / http.certificate).read_bytes())
        if not any(_covers(name, host) for name in _names(own)):
            return Finding(
                "failed",
                f"it is for {', '.join(_names(own)) or 'no name'}, but join links lead to {host}",
                "set http.public_url to a name that it has, or get a certificate for this one",
            )
        return _dates(own, host, now, "renew it, and restart `hubbub serve`")
    if site.pin:
        return Finding("skipped", "`hubbub serve --lan` makes and renews its own")
    if url.scheme == "https":
        return _check_proxy(host, url.port or 443, now)
    if site.is_local:
        return Finding("skipped", "the pages are for this computer only, and need none")
    return Finding(
        "failed",
        f"{site.url} is not HTTPS, so phones will not give it their microphone",
        "set http.certificate, or an https:// http.public_url behind a proxy",
    )


def _check_proxy(host: str, port: int, now: datetime) -> Finding:
    cure = "see the log of the proxy, and check that the name leads to it on ports 80 and 443"
    try:
        with (
            socket.create_connection((host, port), timeout=5) as plain,
            ssl.create_default_context().wrap_socket(plain, server_hostname=host) as secure,
        ):
            shown = x509.load_der_x509_certificate(secure.getpeercert(binary_form=True) or b"")
    except ssl.SSLError as error:
        cause = getattr(error, "verify_message", None) or error.reason
        return Finding("failed", f"a browser would refuse {host}: {cause}", cure)
    except OSError as error:
        # Many networks cannot reach their own public address from inside.
        detail = f"cannot reach {host}, port {port}, from here: {error.strerror or error}"
        return Finding("warning", detail, f"open it on a phone; if that fails, {cure}")
    return _dates(shown, host, now, cure)


def _dates(certificate: x509.Certificate, host: str, now: datetime, cure: str) -> Finding:
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if now < start:
        detail = f"it is not valid until {start:%Y-%m-%d %H:%M} UTC"
        return Finding("failed", detail, "check the system's clock")
    if now > end:
        return Finding("failed", f"it expired on {end:%Y-%m-%d}", cure)
    # One that lasts only days is not due for renewal all its life.
    if end - now < min(_NOTICE, (end - start) / 4):
        return Finding("warning", f"it expires on {end:%Y-%m-%d}", cure)
    return Finding("ok", f"valid for {host} until {end:%Y-%m-%d}")


def _names(certificate: x509.Certificate) -> list[str]:
    """Browsers ignore the common name."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return []
    addresses = names.get_values_for_type(x509.IPAddress)
    return [*map(str.lower, names.get_values_for_type(x509.DNSName)), *map(str, addresses)]


def _covers(name: str, host: str) -> bool:
    try:
        return name == str(ipaddress.ip_address(host))
    except ValueError:
        return name in (host, f"*.{host.partition('.')[2]}")
