"""When the database's files are rewritten after an erasure. A rewrite holds up everyone's ingest.

A file in the trial's folder says that one is owed, until one that began after it has ended.
"""

from contextlib import suppress

from hubbub.errors import HubbubError
from provider.store import scrubbing
from provider.trial.folder import Trial

# A store this small is rewritten in about the time of a close, so nothing need be left for later.
SMALL_BYTES = 64_000_000
OWED = "fragments of a withdrawn person's data may remain in the database's files"
CURE = "run `hubbub user erase --finish` at a quiet hour; it holds up ingest"

_MARK = "rewrite-owed"


def is_owed(trial: Trial) -> bool:
    return (trial.folder / _MARK).exists()


def rewrite(trial: Trial) -> None:
    marked = _marked_at(trial)
    scrubbing.scrub(trial.database)
    if marked is not None and marked == _marked_at(trial):
        (trial.folder / _MARK).unlink(missing_ok=True)


def rewrite_if_small(trial: Trial) -> list[str]:
    """Otherwise it does what holds nobody up, and returns a note for the operator."""
    try:
        (trial.folder / _MARK).touch()
    except OSError as error:
        raise HubbubError(f"cannot write in {trial.folder} ({error.strerror})") from error
    if trial.database.size_bytes() <= SMALL_BYTES:
        rewrite(trial)
        return []
    scrubbing.empty_log(trial.database)
    return [f"{OWED.capitalize()}: {CURE}."]


def _marked_at(trial: Trial) -> int | None:
    with suppress(FileNotFoundError):
        return (trial.folder / _MARK).stat().st_mtime_ns
    return None
