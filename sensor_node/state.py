"""The node's own folder: its join link, its calibration and its outbox."""

import math
import os
from pathlib import Path

from hubbub.errors import HubbubError, InputError
from hubbub.protocol.join import JoinLink
from hubbub.tables.encodings import decoded
from sensor_node.meter import LEAST_DBFS, MEMS_DBFS, MOST_DBFS


def write_durably(path: Path, text: str) -> None:
    """Replace `path` with a private file, which is whole even after a power cut."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def read_link(path: Path) -> JoinLink:
    return JoinLink.parse(decoded(path.read_bytes(), "replace"))


class NodeFolder:
    def __init__(self, path: Path | None) -> None:
        usual = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
        self.path = path or usual / "hubbub-node"
        self._link = self.path / "link"
        self._sensitivity = self.path / "sensitivity_dbfs"

    def outbox(self, user: str) -> Path:
        """Each account has its own, so that one person's readings are never sent as another's."""
        return self.path / f"outbox-{user}"

    def link(self) -> JoinLink:
        try:
            return read_link(self._link)
        except FileNotFoundError:
            raise InputError(
                "this node has not joined a trial: run `hubbub node --join -` and paste the link "
                "from `hubbub user add`, or try the node alone with --print"
            ) from None
        except OSError as error:
            raise HubbubError(f"cannot read {self._link}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{self._link}: {error}; run `hubbub node --join -` again") from None

    def join(self, text: str) -> JoinLink:
        link = JoinLink.parse(text)
        self._write(self._link, text.strip())
        return link

    def sensitivity_dbfs(self) -> float:
        try:
            value = float(decoded(self._sensitivity.read_bytes()))
        except FileNotFoundError:
            return MEMS_DBFS
        except OSError as error:
            raise HubbubError(f"cannot read {self._sensitivity}: {error.strerror}") from None
        except ValueError:
            value = math.nan
        if not LEAST_DBFS <= value <= MOST_DBFS:
            raise InputError(
                f"{self._sensitivity} must hold one number from {LEAST_DBFS:g} to {MOST_DBFS:g}: "
                "calibrate again, or delete it"
            )
        return value

    def calibrate(self, sensitivity_dbfs: float) -> None:
        self._write(self._sensitivity, str(sensitivity_dbfs))

    def _write(self, path: Path, line: str) -> None:
        try:
            write_durably(path, line + "\n")
        except OSError as error:
            raise HubbubError(
                f"cannot write {path} ({error.strerror}): name another folder with --state"
            ) from None
