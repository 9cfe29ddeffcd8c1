"""Arms that cannot work, found from the settings alone. `doctor` and `rehearse` both ask here.

A running provider never does, since invented people must not reach a scheme that keeps a state.
"""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import combinations

import numpy as np

from provider.doctor.findings import Finding, as_one
from provider.doctor.invented_week import Walker, Week, play_week
from provider.rules.rewards.cost import Profile
from provider.settings.arms import of_market
from provider.settings.sections import Settings
from provider.trial import plugins

_WALKERS = {
    "someone who walks now and then": Walker(walk_s=90, every_days=3),
    "a daily walker": Walker(walk_s=480, every_days=1),
    "a daily walker with a costly data plan": Walker(
        walk_s=480, every_days=1, profile=Profile(price_per_mb=0.05)
    ),
}
# A smaller difference in map time, as a share of it, is not one that a volunteer would notice.
_NOTICED = 0.1


def check_arms(settings: Settings) -> Finding:
    fine = "in an invented week, measuring more never earned less"
    return as_one(
        faults(settings), fine + ", and no two arms were alike" * (len(settings.arms) > 1)
    )


def faults(settings: Settings) -> list[Finding]:
    """A trial without arms is judged as one arm."""
    found, weeks = [], {}
    arms: list[str | None] = [*settings.arms] or [None]
    # What a plug-in prints must not get into the JSON.
    with redirect_stdout(sys.stderr):
        for arm in arms:
            # Each arm has the same crowd here, so it has the same share whatever its weight.
            its = of_market(settings, arm, 1 / len(arms))
            try:
                played = {who: play_week(its, walker) for who, walker in _WALKERS.items()}
            except plugins.SchemeError as error:
                detail = f"{_where(arm)}the scheme failed on an invented crowd: {error}"
                found.append(Finding("warning", detail, "mend it, or ITF-CCP will stand in"))
                continue
            weeks[arm] = next(iter(played.values()))
            found += _punishing(arm, played)
    return [*found, *_alike(weeks, settings)]


def _punishing(arm: str | None, weeks: dict[str, Week]) -> list[Finding]:
    ratios = {
        who: week.twin_s.sum() / week.walker_s.sum() for who, week in weeks.items() if _loses(week)
    }
    if not ratios:
        return []
    who = min(ratios, key=ratios.__getitem__)
    detail = (
        f"{_where(arm)}measuring more earns less: in an invented week, {who} got "
        f"{ratios[who]:.2f} times the map time by measuring twice as long"
    )
    section = f"arms.{arm}" if arm else "quota"
    return [Finding("warning", detail, f"choose another scheme, or other limits, in [{section}]")]


def _loses(week: Week) -> bool:
    """By enough to notice, and by more than a lottery or the order of arrival would explain."""
    lost_s = week.walker_s - week.twin_s
    by_chance_s = 2 * lost_s.std() * np.sqrt(len(lost_s))
    return bool(lost_s.sum() > max(_NOTICED * week.walker_s.sum(), by_chance_s))


def _alike(weeks: dict[str | None, Week], settings: Settings) -> Iterator[Finding]:
    """Two arms may well differ by nothing but an offer."""
    for (arm, one), (other_arm, other) in combinations(weeks.items(), 2):
        if any((arm in its.arms) != (other_arm in its.arms) for its in settings.offers.values()):
            continue
        most_s = np.maximum(one.crowd_s, other.crowd_s).sum()
        if (apart := np.abs(one.crowd_s - other.crowd_s).sum() / (most_s or 1)) < _NOTICED:
            detail = (
                f"the arms {arm} and {other_arm} treat people almost alike: in an invented week, "
                f"a person's map time differed by {apart:.0%} between them"
            )
            cure = 'make them differ more, as with scheme = "open" in one, or drop one'
            yield Finding("warning", detail, cure)


def _where(arm: str | None) -> str:
    return f"in the arm {arm}, " if arm else ""
