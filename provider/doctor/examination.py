"""The checks in order. One that fails stops only those that depend on it."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from hubbub.errors import HubbubError
from provider.doctor import broker, machine, problems, storage
from provider.doctor.arms import check_arms
from provider.doctor.certificate import check_certificate
from provider.doctor.findings import Finding, as_one, failure
from provider.settings import file as settings_file
from provider.store.engine.database import Database
from provider.trial import plugins
from provider.trial.folder import Trial
from provider.trial.keys import Keys
from provider.web.translations import read_translations

_SHARED = {**problems.QUICK, **problems.SLOW}
CHECKS = (
    "settings",
    "store",
    "secrets",
    *_SHARED,
    "arms",
    "certificate",
    "provider",
    "languages",
    *broker.CHECKS,
)

_CURES = {
    "settings": f"correct {settings_file.FILE_NAME} or the HUBBUB_ variable",
    "store": "correct store.url",
    "certificate": "correct http.certificate and http.private_key",
    **dict.fromkeys(broker.CHECKS, "see the broker's log"),
}
_OTHERWISE = "run the doctor as the user who owns the trial's folder"


def examine(folder: Path) -> dict[str, Finding]:
    """A finding for each of `CHECKS`."""
    found: dict[str, Finding] = {}
    step = "settings"
    try:
        settings = settings_file.load(folder)
        plugins.look_also_in(folder)
        found[step], step = Finding("ok", f"{settings_file.FILE_NAME} is valid"), "store"
        with closing(Database(settings.store.url, folder)) as database:
            found[step] = storage.check_store(database)
            step = "secrets"
            if found["store"].status == "failed":
                found["disk"] = _tried("disk", lambda: machine.check_disk(folder, database))
            elif lost := storage.lost_key(folder, database):
                found[step] = lost
            else:
                keys = Keys(folder, database.write)
                # Opening reads the files that the settings name.
                step = "settings"
                trial = Trial(folder, settings, database, keys)
                found.update(_examine_open(trial))
    except (HubbubError, OSError) as error:
        found[step] = _failure(step, error)
    blocked = Finding("skipped", "it depends on a check that failed")
    return {name: found.get(name, blocked) for name in CHECKS}


def _examine_open(trial: Trial) -> Iterator[tuple[str, Finding]]:
    checks: dict[str, Callable[[], Finding]] = {
        **{name: partial(_shared, trial, name) for name in _SHARED},
        "settings": lambda: storage.check_settings(trial),
        "secrets": lambda: machine.check_secrets(trial),
        "clock": lambda: machine.check_clock(trial, time.time()),
        "arms": lambda: check_arms(trial.settings),
        "certificate": lambda: check_certificate(trial, time.time()),
        "provider": lambda: machine.check_provider(trial),
        "languages": lambda: check_languages(trial),
    }
    for name, check in checks.items():
        yield name, _tried(name, check)
    done = 0
    try:
        for finding in broker.check_broker(trial):
            yield broker.CHECKS[done], finding
            done += 1
    except (HubbubError, OSError) as error:
        # After the last check, it was the removal of the accounts that failed.
        name = broker.CHECKS[done] if done < len(broker.CHECKS) else "access rules"
        yield name, _failure(name, error)


def _shared(trial: Trial, name: str) -> Finding:
    found = list(_SHARED[name](trial))
    return found[0] if len(found) == 1 else as_one(found, "nothing was found")


def _tried(name: str, check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except (HubbubError, OSError) as error:
        return _failure(name, error)


def _failure(name: str, error: HubbubError | OSError) -> Finding:
    if isinstance(error, OSError):
        return Finding("failed", str(error), _OTHERWISE)
    return failure(error, _CURES.get(name, _OTHERWISE))


def check_languages(trial: Trial) -> Finding:
    languages, faults = read_translations(trial.folder)
    if not faults:
        return Finding("ok", f"the phone page is in {', '.join(sorted(languages))}")
    cause, _, cure = faults[0].rpartition("; ")
    others = f" (`hubbub serve` lists all {len(faults)} faults)" if len(faults) > 1 else ""
    return Finding("warning", cause + others, cure)
