"""Topic names, and the rule for user names that keeps them safe inside one."""

import re
from typing import Literal

from hubbub.errors import InputError

STATUS = "hubbub/v1/status"
# Where a provider tries whether the broker shares subscriptions.
PROBE = "hubbub/v1/probe"
_USERS = "hubbub/v1/users"
EVERY_UP = f"{_USERS}/+/up/#"
_USER_AT, _KIND_AT = len(f"{_USERS}/"), len("up/")

# No character that means something in a topic, a NATS subject, a broker file or a spreadsheet.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
NAME_RULE = "a user name is 1 to 64 of A-Z, a-z, 0-9, '_' and '-', and starts with neither sign"

Up = Literal["readings", "demand", "service", "offers", "sensor-logger"]
Down = Literal["receipt", "quota", "service", "offers", "error"]


def up(user: str, kind: Up) -> str:
    return f"{_USERS}/{user}/up/{kind}"


def down(user: str, kind: Down | Literal["#"]) -> str:
    return f"{_USERS}/{user}/down/{kind}"


def split_up(topic: str) -> tuple[str, str]:
    """The user and the kind of a topic that matches `EVERY_UP`."""
    user, _, rest = topic[_USER_AT:].partition("/")
    return user, rest[_KIND_AT:]


def is_user_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def check_user_name(name: str) -> None:
    if not is_user_name(name):
        raise InputError(f"{NAME_RULE}, got {name[:80]!r}")
