"""The doctor's findings as the page shows them: gravest first, and in whole sentences."""

from typing import Literal

from msgspec import Struct

from provider.doctor.findings import Finding
from provider.doctor.problems import OF_THE_MACHINE, QUICK, Found, find, find_slowly
from provider.trial import apart
from provider.trial.folder import Trial

_NOT_READY = Finding(
    "failed", "this provider takes no readings just now", "if it lasts, run `hubbub doctor`"
)


class Problem(Struct):
    """A fault stops the trial or spoils its quotas. A warning may have an innocent cause."""

    level: Literal["fault", "warning"]
    what: str
    cure: str
    check: str


def of_the_trial(trial: Trial, *, is_ready: bool, lost: Found) -> list[Problem]:
    """`lost` is what the provider's loop says of its broker and its store."""
    found = _listed(lost | find(trial, QUICK))
    if is_ready or any(each.level == "fault" for each in found):
        return found
    return _listed({"provider": [_NOT_READY]}) + found


def without_the_store(trial: Trial, lost: Found) -> list[Problem]:
    return _listed(lost | find(trial, OF_THE_MACHINE))


def slow_to_find(trial: Trial) -> list[Problem]:
    return _listed(apart.if_large(find_slowly, trial, None, sums_visits=True))


def _listed(found: Found) -> list[Problem]:
    problems = [
        Problem(
            level=each.level, what=_sentence(each.detail), cure=_sentence(each.cure), check=name
        )
        for name, findings in found.items()
        for each in findings
    ]
    return sorted(problems, key=lambda problem: problem.level != "fault")


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:].removesuffix('.')}."
