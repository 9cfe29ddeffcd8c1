"""Mosquitto's password file, written without `mosquitto_passwd`, and the wait for its reload."""

import fcntl
import secrets
import stat
import time
from base64 import b64encode
from collections.abc import Iterator, Mapping
from hashlib import blake2b, pbkdf2_hmac
from pathlib import Path

from hubbub.errors import HubbubError, os_errors_as
from provider.brokers.accounts import PROVIDER_USER, Accounts
from provider.system.private_files import replace_file

# What `mosquitto_passwd` 2.0 uses; that version reads no other length of salt.
_ITERATIONS = 101
_SALT_BYTES = 12
_HASH_LENGTH = 88
_RELOAD_PATIENCE_S = 8


def write_password_file(path: Path, accounts: Accounts) -> None:
    """Replace the file with exactly these logins. Mosquitto reads it again on SIGHUP.

    Mosquitto usually runs as another user, so a file that exists keeps its owner, group and mode,
    and a new one can be read by its group.
    """
    text = "".join(f"{line}\n" for line in _lines(accounts, _hashes_in(path)))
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


def _lines(accounts: Accounts, hashed: Mapping[str, str]) -> Iterator[str]:
    """The provider's has a new salt each time. A user's salt follows from their login.

    So a line that is there already need not be hashed again, which takes seconds for 100,000.
    """
    secret = accounts.provider_password
    salt = secrets.token_bytes(_SALT_BYTES)
    yield f"{_before_hash(PROVIDER_USER, salt)}${_hash(secret, salt)}"
    for name, password in accounts.users.items():
        login = f"{secret}:{name}:{password}".encode()
        before = _before_hash(name, salt := blake2b(login, digest_size=_SALT_BYTES).digest())
        yield f"{before}${hashed.get(before) or _hash(password, salt)}"


def _hashes_in(path: Path) -> dict[str, str]:
    """Each whole hash, by what comes before it on its line."""
    try:
        lines = (line.rpartition("$") for line in path.read_text("utf-8").splitlines())
    except (OSError, UnicodeError):
        return {}
    return {before: key for before, _, key in lines if len(key) == _HASH_LENGTH}


def _before_hash(name: str, salt: bytes) -> str:
    return f"{name}:$7${_ITERATIONS}${b64encode(salt).decode()}"


def _hash(password: str, salt: bytes) -> str:
    return b64encode(pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)).decode()
