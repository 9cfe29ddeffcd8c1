"""Where devices find the pages: by the settings, or by a `hubbub serve --lan` that is running."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from provider.settings.sections import HttpSettings
from provider.system.network import is_loopback, reachable
from provider.system.private_files import write_private

_NOTICE = Path("secrets", "lan")


class Site(NamedTuple):
    """`pin` is the SHA-256 of a self-signed certificate, in hex, or empty."""

    url: str
    pin: str = ""

    @property
    def relay_url(self) -> str:
        return f"ws{self.url.removeprefix('http')}/mqtt"

    @property
    def is_local(self) -> bool:
        return is_loopback(urlsplit(self.url).hostname or "")

    @property
    def warning(self) -> str:
        """Why a phone could not measure from here, if it could not."""
        if self.is_local:
            return (
                "The join link works on this computer only. For phones, run `hubbub serve --lan` "
                "and then `hubbub user show NAME`, or set http.public_url."
            )
        if self.url.startswith("http:"):
            return (
                "Phones give their microphone only to HTTPS pages. Run `hubbub serve --lan`, "
                "or set http.certificate or an https:// http.public_url."
            )
        return ""


def page_url(http: HttpSettings) -> str:
    if http.public_url:
        return http.public_url.rstrip("/")
    host = reachable(http.host)
    scheme = "https" if http.certificate else "http"
    return f"{scheme}://[{host}]:{http.port}" if ":" in host else f"{scheme}://{host}:{http.port}"


def current_site(folder: Path, http: HttpSettings) -> Site:
    try:
        with (folder / _NOTICE).open() as notice:
            try:
                fcntl.flock(notice, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return Site(*notice.read().split())
    except FileNotFoundError:
        pass
    return Site(page_url(http))


@contextmanager
def announced(folder: Path, site: Site) -> Iterator[None]:
    """The notice counts only while it is locked, so one left by a killed provider misleads none."""
    path = folder / _NOTICE
    write_private(path, f"{site.url} {site.pin}\n")
    try:
        with path.open("r+") as notice:
            fcntl.flock(notice, fcntl.LOCK_EX)
            yield
    finally:
        path.unlink(missing_ok=True)
