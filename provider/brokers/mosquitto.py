"""Mosquitto's password file, written without `mosquitto_passwd`."""

import base64
import hashlib
import secrets
import stat
from pathlib import Path

from hubbub.errors import HubbubError
from provider.brokers.accounts import Accounts
from provider.private_files import replace_file

# What `mosquitto_passwd` 2.0 uses; that version reads no other length of salt.
_ITERATIONS = 101
_SALT_BYTES = 12


def write_password_file(path: Path, accounts: Accounts) -> None:
    """Replace the file with exactly these logins. Mosquitto reads it again on SIGHUP.

    Mosquitto usually runs as another user, so a file that exists keeps its owner, group and mode,
    and a new one can be read by its group.
    """
    text = "".join(f"{name}:{_hash(password)}\n" for name, password in accounts.logins().items())
    try:
        target = path.resolve()
        if target.exists():
            old = target.stat()
            replace_file(
                target, text, mode=stat.S_IMODE(old.st_mode), owner=(old.st_uid, old.st_gid)
            )
        else:
            target.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            replace_file(target, text, mode=0o640)
    except OSError as error:
        raise HubbubError(
            f"cannot write Mosquitto's password file {path}: {error.strerror}; "
            "set broker.password_file to a file in a folder that you may write to"
        ) from error


def _hash(password: str) -> str:
    salt = secrets.token_bytes(_SALT_BYTES)
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(key).decode()}"
