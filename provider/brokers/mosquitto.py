"""Mosquitto's password file, written without `mosquitto_passwd`, and the wait for its reload."""

import base64
import fcntl
import hashlib
import secrets
import stat
import time
from pathlib import Path

from hubbub.errors import HubbubError, os_errors_as
from provider.brokers.accounts import Accounts
from provider.system.private_files import replace_file

# What `mosquitto_passwd` 2.0 uses; that version reads no other length of salt.
_ITERATIONS = 101
_SALT_BYTES = 12
_RELOAD_PATIENCE_S = 8


def write_password_file(path: Path, accounts: Accounts) -> None:
    """Replace the file with exactly these logins. Mosquitto reads it again on SIGHUP.

    Mosquitto usually runs as another user, so a file that exists keeps its owner, group and mode,
    and a new one can be read by its group.
    """
    text = "".join(f"{name}:{_hash(password)}\n" for name, password in accounts.logins().items())
    cure = "set broker.password_file to a file in a folder that you may write to"
    with os_errors_as(HubbubError, f"cannot write Mosquitto's password file {path}", cure):
        target = path.resolve()
        if target.exists():
            old = target.stat()
            replace_file(
                target, text, mode=stat.S_IMODE(old.st_mode), owner=(old.st_uid, old.st_gid)
            )
        else:
            target.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            replace_file(target, text, mode=0o640)


def wait_for_reload(path: Path) -> bool:
    """Return once Mosquitto has read the file as it is now, or a later one.

    False if no Mosquitto is running under broker_config/mosquitto/follow-passwords.sh, which
    describes the exchange.
    """
    notice = Path(f"{path}.loaded")
    deadline = time.monotonic() + _RELOAD_PATIENCE_S
    versions = set()
    try:
        while _is_locked(notice):
            versions.add(_first_line(path))
            if _first_line(notice) in versions:
                return True
            if time.monotonic() > deadline:
                raise HubbubError(
                    f"the logins are stored, but Mosquitto has not read {path} after "
                    f"{_RELOAD_PATIENCE_S} s; see its log, and restart it"
                )
            time.sleep(0.02)
    except OSError as error:
        raise HubbubError(
            f"the logins are stored, but {error.filename} cannot be read: {error.strerror}; "
            "let this user read it"
        ) from error
    return False


def _is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except FileNotFoundError:
        return False
    except BlockingIOError:
        return True
    return False


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline()


def _hash(password: str) -> str:
    salt = secrets.token_bytes(_SALT_BYTES)
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(key).decode()}"
