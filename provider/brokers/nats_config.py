"""The files in broker_config/nats, filled in for one trial's embedded broker or cluster."""

import re
from importlib.resources import files
from pathlib import Path

from hubbub.errors import HubbubError, os_errors_as
from provider.brokers.accounts import PROVIDER_USER, Accounts
from provider.system.private_files import replace_file, write_private

MAIN_FILE = "nats.conf"
_SHIPPED = files("broker_config") / "nats"
_BLANK = re.compile(r"%(user|password|name)")
_NEEDS_ESCAPE = re.compile(r"[^A-Za-z0-9_.:-]")


def write_config(folder: Path, *, host: str, port: int, accounts: Accounts) -> None:
    """No path goes into these files: the server runs in `folder`, so it may have any name."""
    site = [
        "# Hubbub writes this file again at each start and each change of accounts.",
        f"MQTT_HOST: {_quoted(host)}",
        f"MQTT_PORT: {port:d}",
        _users(accounts),
    ]
    write_private(folder / "site.conf", "\n".join(site))
    write_private(folder / MAIN_FILE, (_SHIPPED / MAIN_FILE).read_text(encoding="utf-8"))


def write_users_file(path: Path, accounts: Accounts) -> None:
    """Replace a cluster's users.conf. It holds passwords, so a new one is for its owner alone."""
    text = f"# Hubbub writes this file again at each change of accounts.\n{_users(accounts)}"
    cure = "set broker.nats_users_file to a file in a folder that you may write to"
    with os_errors_as(HubbubError, f"cannot write the NATS users file {path}", cure):
        target = path.resolve()
        if target.exists():
            old = target.stat()
            replace_file(target, text, mode=old.st_mode & 0o770, owner=(old.st_uid, old.st_gid))
        else:
            write_private(target, text)


def _users(accounts: Accounts) -> str:
    participant = _template("participant.conf")
    entries = [
        _account(_template("provider.conf"), PROVIDER_USER, accounts.provider_password),
        *(_account(participant, name, password) for name, password in accounts.users.items()),
    ]
    return "\n".join(["USERS: [", *entries, "]\n"])


def _template(name: str) -> str:
    lines = (_SHIPPED / name).read_text(encoding="utf-8").splitlines()
    return "\n".join(line for line in lines if not line.startswith("#"))


def _account(template: str, name: str, password: str) -> str:
    values = {"user": _quoted(name), "password": _quoted(password), "name": name}
    return _BLANK.sub(lambda blank: values[blank[1]], template)


def _quoted(text: str) -> str:
    def escape(match: re.Match[str]) -> str:
        return "".join(f"\\x{byte:02x}" for byte in match[0].encode())

    return f'"{_NEEDS_ESCAPE.sub(escape, text)}"'
