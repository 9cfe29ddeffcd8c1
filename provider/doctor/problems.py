"""The one list of what is wrong. Its checks only read, so a running provider repeats them.

A check's name is fixed: `hubbub doctor --json` and the label of `hubbub_problem` both give it.
"""

import time
from collections.abc import Callable, Iterable, Mapping

from provider.doctor import machine, readings, rewards, storage
from provider.doctor.findings import Finding
from provider.trial.folder import Trial

Checks = Mapping[str, Callable[[Trial], Iterable[Finding]]]
# By the name of the check. One that found nothing wrong has an empty list.
Found = dict[str, list[Finding]]

MEND_THE_BROKER = (
    "check that it runs, and the address and the login in broker.url. "
    "If it is the embedded one, restart `hubbub serve`"
)

# These need nothing of the store.
OF_THE_MACHINE: Checks = {"disk": lambda trial: [machine.check_disk(trial.folder, trial.database)]}
QUICK: Checks = {
    **OF_THE_MACHINE,
    "clock": lambda trial: machine.clock_faults(trial, time.time(), is_served=True),
    "readings": readings.refused,
    "scheme": rewards.failed_scheme,
    "erasures": lambda trial: [storage.check_erasures(trial)],
    "silence": readings.silence,
    "trust": readings.doubted,
}
# These work the map out, or go through the ledger or through everyone.
SLOW: Checks = {
    "levels": readings.wild,
    "devices": lambda trial: [readings.check_devices(trial)],
    "area": readings.misplaced_area,
    "size": lambda trial: [storage.check_size(trial)],
    "effort": lambda trial: [rewards.check_effort(trial)],
    "bounds": lambda trial: [rewards.check_bounds(trial)],
    "shares": lambda trial: [rewards.check_shares(trial)],
}


def find(trial: Trial, checks: Checks) -> Found:
    return {
        name: [finding for finding in check(trial) if finding.status != "ok"]
        for name, check in checks.items()
    }


def find_slowly(trial: Trial, _: None) -> Found:
    """For `apart.if_large`."""
    return find(trial, SLOW)
