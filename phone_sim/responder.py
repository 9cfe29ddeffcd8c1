"""A volunteer who weighs what measuring seems to earn against what it costs them.

All of it is assumption. The habits that it starts from are fitted to a campaign with no reward.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hubbub.protocol.messages import Hint
from hubbub.units import MINUTE_S

_LONGEST_S = 3600
# A newcomer expects a minute to earn a point, and a unit of ln(1 + points) a minute on the map.
_PROMISED_POINTS, _PROMISED_S = 1.0, 60.0
# Their hunch weighs as much as two looks between which their points changed by a third.
_HUNCH_WEIGHT = 0.05
# At most this share of looks lead to an unplanned walk, which is as long as a median real one.
_IMPULSE, _IMPULSE_S = 0.2, 83.0
# A look that gets less than this is a refusal, and each is this likely to be the last straw.
_REFUSED_S, _LAST_STRAW = 30, 0.02


class PhonePage(NamedTuple):
    """What the page shows as it is opened, at `time`. It never names the scheme.

    `earns` is whether it says that measuring bears on map time. `balance_s` is the round's quota.
    The last round with a walk added `walk_points` for `walk_s` of measuring. `hints` are those of
    the last map seen that have not been walked to, and an offer makes points count `factor` times.
    """

    time: float
    earns: bool
    balance_s: float
    points: float
    walk_points: float
    walk_s: float
    hints: Sequence[Hint]
    factor: float


class Trip(NamedTuple):
    """A walk that makes for some (lat, lon), nearest first, and else takes the usual streets."""

    length_s: float
    towards: Sequence[tuple[float, float]] = ()


class MapLook(NamedTuple):
    """A round's time on the map. `gift_s` is the part of `got_s` that was a newcomer's welcome."""

    wanted_s: float
    got_s: float
    gift_s: float


class Responder:
    """One person's mind. With an `elasticity` of 0 they keep to their habits, whatever they see."""

    def __init__(self, elasticity: float, rng: np.random.Generator) -> None:
        self.elasticity, self.rng = elasticity, rng
        # What a second of measuring costs them, and what a second on the map is worth.
        self.cost, self.liking = rng.lognormal(0, 0.5, 2).tolist()
        self._seen: list[tuple[float, float]] = []

    def measure(self, page: PhonePage, habit: Trip) -> Trip:
        """They have opened the page. `habit` has no length if they came only to look at the map."""
        pull = self.pull(page)
        stretch = (1 + abs(pull)) ** math.copysign(self.elasticity, pull)
        tempted, (sets_out, detours) = 1 - 1 / stretch, self.rng.random(2)
        length_s = habit.length_s or _IMPULSE_S * (sets_out < _IMPULSE * tempted)
        hinted = [(hint.lat, hint.lon) for hint in page.hints]
        return Trip(
            length_s=min(length_s * stretch, max(length_s, _LONGEST_S)),
            towards=hinted if detours < tempted else habit.towards,
        )

    def pull(self, page: PhonePage) -> float:
        """What they expect a minute's measuring to add to their next look, over what it costs."""
        if not page.earns:
            return 0.0
        points = MINUTE_S * page.walk_points / page.walk_s if page.walk_s else _PROMISED_POINTS
        gain_s = self._slope_s() * math.log1p(page.factor * points / (1 + page.points))
        return float(self.liking * gain_s / (self.cost * MINUTE_S))

    def stays(self, page: PhonePage, look: MapLook) -> bool:
        """They have looked at the map, and learn from it how their time follows their points."""
        self._seen.append((math.log1p(page.points), max(page.balance_s, look.got_s - look.gift_s)))
        refused = look.got_s < min(_REFUSED_S, look.wanted_s)
        return bool(self.rng.random() >= refused * _LAST_STRAW * self.elasticity * self.liking)

    def _slope_s(self) -> float:
        """Their hunch is that all their time is owed to their points, until those have varied."""
        points, had_s = np.reshape(self._seen, (-1, 2)).T
        hunch_s = (_PROMISED_S + had_s.sum()) / (1 + points.sum())
        varied = points - points.sum() / max(1, len(points))
        return float((_HUNCH_WEIGHT * hunch_s + varied @ had_s) / (_HUNCH_WEIGHT + varied @ varied))
