"""Files that hold secrets: never readable by others, and never seen half written."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def write_private(path: Path, text: str) -> None:
    """Replace `path` with a file that only its owner can read (0600).

    A missing folder is made private too (0700). One that exists may be shared, so it is left as is.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    replace_file(path, text, mode=0o600)


def replace_file(path: Path, text: str, *, mode: int, owner: tuple[int, int] | None = None) -> None:
    """Replace `path` in one step. The user and the group in `owner` are each set if allowed."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            if owner is not None:
                with suppress(PermissionError):
                    os.fchown(descriptor, -1, owner[1])
                with suppress(PermissionError):
                    os.fchown(descriptor, owner[0], -1)
            os.fchmod(descriptor, mode)
            file.write(text.encode())
            file.flush()
            os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
