"""A broker's URL, taken apart once for every MQTT client in the project."""

import re
from dataclasses import dataclass, field
from typing import Literal, Self
from urllib.parse import unquote, urlsplit

from hubbub.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True)
class BrokerAddress:
    """Its text form leaves the login out, so it is safe to print and to hand to a device."""

    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url)
            port = parts.port
            sound = parts.scheme in _PORTS and bool(parts.hostname) and port != 0
        except ValueError:
            sound = False
        if not sound:
            raise InputError(
                "a broker URL is mqtt://, mqtts://, ws:// or wss://, a host and an optional port, "
                f"as in mqtt://localhost:1883, got {url.rpartition('@')[2]!r}"
            )
        return cls(
            scheme=parts.scheme,
            host=parts.hostname or "",
            port=port or _PORTS[parts.scheme],
            path=(parts.path or "/mqtt") if parts.scheme.startswith("ws") else "",
            username=unquote(parts.username) if parts.username else None,
            password=unquote(parts.password) if parts.password else None,
        )

    @classmethod
    def parse_all(cls, urls: str) -> list[Self]:
        """A cluster's URLs, with commas between. A comma in a password does not split it."""
        return [cls.parse(url) for url in re.split(r"\s*,\s*(?=\w+://)", urls.strip(" ,"))]

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def transport(self) -> Literal["tcp", "websockets"]:
        return "websockets" if self.scheme.startswith("ws") else "tcp"

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"
