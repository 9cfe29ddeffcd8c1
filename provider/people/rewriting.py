"""When the database's files are rewritten after an erasure. A rewrite holds up everyone's ingest.

A file in the trial's folder says that one is owed, until it has been done. Erasures take turns,
so none is owed anew during a rewrite.
"""

from hubbub.errors import HubbubError
from provider.store.engine import scrubbing
from provider.trial.folder import Trial

# A store this small is rewritten in about the time of a close, so nothing need be left for later.
SMALL_BYTES = 64_000_000
OWED = "fragments of a withdrawn person's data may remain in the database's files"
CURE = "run `hubbub user erase --finish` at a quiet hour; it holds up ingest"

_MARK = "rewrite-owed"


def is_owed(trial: Trial) -> bool:
    return (trial.folder / _MARK).exists()


def owe(trial: Trial) -> None:
    try:
        (trial.folder / _MARK).touch()
    except OSError as error:
        raise HubbubError(f"cannot write in {trial.folder} ({error.strerror})") from error


def rewrite(trial: Trial, *, may_pause: bool = True) -> list[str]:
    """Unless it `may_pause` ingest, a large store gets only what is quick, and this says so."""
    if not may_pause and trial.database.size_bytes() > SMALL_BYTES:
        scrubbing.empty_log(trial.database)
        return [f"{OWED.capitalize()}: {CURE}."]
    scrubbing.scrub(trial.database)
    (trial.folder / _MARK).unlink(missing_ok=True)
    return []
