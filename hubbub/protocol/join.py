"""A join link: `https://host[:port]/#user=NAME&password=SECRET[&pin=HEX]`.

No error here quotes the link, because it holds a password.
"""

import hashlib
import re
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qsl, urlsplit

from hubbub.errors import InputError
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.topics import NAME_RULE, is_user_name

_RELAY = {"http": ("ws", 80), "https": ("wss", 443)}
_FORM = "a join link looks like https://HOST/#user=NAME&password=SECRET"


@dataclass(frozen=True)
class JoinLink:
    """`pin` is the SHA-256 of the server's certificate (DER), when the server made it itself."""

    relay: BrokerAddress
    user: str
    password: str = field(repr=False)
    pin: bytes | None = None

    @classmethod
    def parse(cls, link: str) -> Self:
        try:
            parts = urlsplit(link.strip())
            scheme, usual_port = _RELAY[parts.scheme]
            port = parts.port or usual_port
        except (ValueError, KeyError):
            raise InputError(f"{_FORM}, and this one does not start that way") from None
        fields = dict(parse_qsl(parts.fragment, keep_blank_values=True))
        if not parts.hostname:
            raise InputError(f"{_FORM}, and this one has no host")
        for name in ("user", "password"):
            if not fields.get(name):
                raise InputError(f"{_FORM}, and this one has no {name}: copy all of it, in quotes")
        if not is_user_name(fields["user"]):
            raise InputError(f"the join link's user is wrong: {NAME_RULE}")
        pin = fields.get("pin")
        if pin is not None and not (scheme == "wss" and re.fullmatch(r"[0-9a-fA-F]{64}", pin)):
            raise InputError("a join link's pin is 64 hex digits, and needs https: copy it again")
        path = parts.path.rpartition("/")[0] + "/mqtt"
        return cls(
            BrokerAddress(scheme=scheme, host=parts.hostname, port=port, path=path),
            fields["user"],
            fields["password"],
            bytes.fromhex(pin) if pin else None,
        )

    def tls_context(self) -> ssl.SSLContext | None:
        """One that accepts the pinned certificate alone, or None for the system's authorities."""
        pin = self.pin
        if pin is None:
            return None

        class PinnedSocket(ssl.SSLSocket):
            # As part of the handshake, so that nothing at all is sent to a wrong server.
            def do_handshake(self, block: bool = False) -> None:
                super().do_handshake(block)
                if hashlib.sha256(self.getpeercert(binary_form=True) or b"").digest() != pin:
                    self.close()
                    raise ssl.SSLCertVerificationError(
                        ssl.SSL_ERROR_SSL,
                        "its certificate is not the one in the join link, so the password was "
                        "not sent; ask for a new link",
                    )

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        context.sslsocket_class = PinnedSocket
        return context
