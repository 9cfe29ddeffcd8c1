"""The paper's numbers beside ours, and whether chance can explain the difference."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hubbub.incentives.arguments import Floats
from phone_sim.paper import rounds
from phone_sim.paper.rounds import DRAWN, FIXED, JAIN, OVER, POOL, WELFARE, WORST, Series, UserShare

_Z = NormalDist().inv_cdf(0.975)

PAPER_ROUNDS = 100

PUBLISHED = "The paper's numbers, with its text followed to the letter"
JAIN_READINGS = "Other readings tried for IDF's Jain's index of 0.92"
WELFARE_READINGS = "Other readings tried for ITF-CCP's welfare of 85.2%"


class RoundsEstimate(NamedTuple):
    value: float
    low: float
    high: float

    def scatter(self, rounds: int, other_rounds: int) -> tuple[float, float]:
        """Where 95% of independent runs of `other_rounds` would land, given our `rounds`."""
        widening = math.sqrt(1 + rounds / other_rounds)
        return (
            self.value - (self.value - self.low) * widening,
            self.value + (self.high - self.value) * widening,
        )


def mean(values: Floats) -> RoundsEstimate:
    return _around(float(values.mean()), values)


def share(part: Floats, whole: Floats) -> RoundsEstimate:
    """The ratio of two means over the same rounds. The interval is by the delta method."""
    ratio = float(part.mean() / whole.mean())
    return _around(ratio, (part - ratio * whole) / whole.mean())


def median(values: Floats) -> RoundsEstimate:
    """The interval is from order statistics, so it assumes no distribution."""
    reach = min(0.5, _Z / 2 / math.sqrt(len(values)))
    return RoundsEstimate(*np.quantile(values, [0.5, 0.5 - reach, 0.5 + reach]).tolist())


def _around(value: float, errors: Floats) -> RoundsEstimate:
    reach = _Z * float(errors.std(ddof=1)) / math.sqrt(len(errors))
    return RoundsEstimate(value, value - reach, value + reach)


class PaperFigure(NamedTuple):
    """`low` to `high` is our 95% interval. The paper's shorter run had a wider one: it agrees if
    its number, to the digits printed, lies from `expected_low` to `expected_high`.
    """

    group: str
    figure: str
    paper: str
    ours: float
    low: float
    high: float
    expected_low: float
    expected_high: float
    agrees: bool


class Score(NamedTuple):
    total: str
    scheme: str
    measure: str
    mean: float
    low: float
    high: float


class Headline(NamedTuple):
    figure: str
    paper: str
    scheme: str
    measure: str


SHARE_OF_NE = "welfare as a share of NE's"
HEADLINES = (
    Headline(figure="IDF, Jain's index", paper="0.92", scheme="IDF", measure=JAIN),
    Headline(figure="ITF, welfare / NE's", paper="94%", scheme="ITF", measure=SHARE_OF_NE),
    Headline(
        figure="ITF-CCP, welfare / NE's", paper="85.2%", scheme="ITF-CCP", measure=SHARE_OF_NE
    ),
)


def scores(values: dict[Series, Floats]) -> list[Score]:
    """The mean of every series, and each welfare as a share of NE's too."""
    rows = [Score(*series, *mean(each)) for series, each in values.items()]
    for total, scheme, measure in values:
        if measure == WELFARE:
            rows.append(Score(total, scheme, SHARE_OF_NE, *_welfare(values, total, scheme)))
    return rows


def findings(values: dict[Series, Floats], shares: list[UserShare]) -> list[PaperFigure]:
    count = len(next(iter(values.values())))

    def averaged(group: str, figure: str, paper: str, ours: RoundsEstimate) -> PaperFigure:
        return _finding(group, figure, paper, ours, ours.scatter(count, PAPER_ROUNDS))

    def one_round(figure: str, paper: str, method: str, measure: str) -> PaperFigure:
        each = values[Series(FIXED, method, measure)]
        low, high = np.quantile(each, [0.025, 0.975]).tolist()
        # A real demand can be next to nothing, so a ratio to it has no mean.
        ours = median(each) if measure == WORST else mean(each)
        return _finding(PUBLISHED, figure, paper, ours, (low, high))

    def exact(figure: str, paper: str, table: str, scheme: str, user: int) -> PaperFigure:
        ours = next(s.quota_over_demand for s in shares if s[:3] == (table, scheme, user))
        found = _finding(PUBLISHED, figure, paper, RoundsEstimate(ours, ours, ours), (ours, ours))
        # The paper gives these as round figures: "about 75%", and half of that.
        return found._replace(agrees=abs(ours - parse(paper)[0]) <= 0.01 * parse(paper)[0])

    means = {score[:3]: RoundsEstimate(*score[3:]) for score in scores(values)}
    jain = values[Series(DRAWN, "IDF", JAIN)]
    fixed_jain = values[Series(FIXED, "IDF", JAIN)]
    pool = mean(values[Series(DRAWN, "ITF-CCP", POOL)])
    rare = averaged(PUBLISHED, "Rounds with quota left to burst", "50%", pool)
    rows = [
        *(
            averaged(PUBLISHED, figure, paper, means[DRAWN, scheme, measure])
            for figure, paper, scheme, measure in HEADLINES
        ),
        # The paper gives no number for "rare", so anything under half of the rounds would pass.
        rare._replace(paper="rare", agrees=rare.expected_low < 0.5),
        one_round("EVM, over-provisioned of 100", "45", "EVM", OVER),
        one_round("CCP, over-provisioned of 100", "4", "CCP", OVER),
        one_round("EVM, top q / real of users 1-10", "212%", "EVM", WORST),
        exact("IDF, normal user's q/Q", "75%", "unwelcome", "IDF", 4),
        exact("IDF, low contributor's q/Q", "37.5%", "unwelcome", "IDF", 2),
        *(exact(f"ITF, unwelcome user {u}'s q/Q", "0%", "unwelcome", "ITF", u) for u in (1, 2, 3)),
        exact("EA, low-demand user's q/Q", "150%", "welcome", "EA", 1),
        averaged(JAIN_READINGS, "Median of the rounds", "0.92", median(jain)),
        averaged(JAIN_READINGS, "Total fixed at 0.75", "0.92", mean(fixed_jain)),
    ]
    bursts = {
        "ITF-CCP": "Burst to real − arrival",
        rounds.NO_BURST: "No burst",
        rounds.BURST_TO_NEED: "Burst to real − quota",
        rounds.BURST_IN_SLOT: "Same, cut at slot's end",
        rounds.BURST_TO_DECLARED: "Burst to declared − quota",
    }
    for total, suffix in ((DRAWN, ""), (FIXED, ", 0.75")):
        rows += [
            averaged(WELFARE_READINGS, words + suffix, "85.2%", _welfare(values, total, scheme))
            for scheme, words in bursts.items()
            if (total, scheme) != (DRAWN, "ITF-CCP")
        ]
    for scheme in ("ITF-CCP", rounds.BURST_TO_NEED):
        ours = _welfare(values, DRAWN, scheme, against="ITF")
        rows.append(averaged(WELFARE_READINGS, f"{bursts[scheme]}, / ITF's", "85.2%", ours))
    return rows


def _welfare(
    values: dict[Series, Floats], total: str, scheme: str, against: str = "NE"
) -> RoundsEstimate:
    return share(values[Series(total, scheme, WELFARE)], values[Series(total, against, WELFARE)])


def _finding(
    group: str, figure: str, paper: str, ours: RoundsEstimate, expected: tuple[float, float]
) -> PaperFigure:
    value, rounding = parse(paper)
    agrees = expected[0] - rounding <= value <= expected[1] + rounding
    return PaperFigure(group, figure, paper, *ours, *expected, agrees)


def parse(printed: str) -> tuple[float, float]:
    """A printed number's value, and half a unit of its last digit."""
    digits = printed.removesuffix("%")
    scale = 0.01 if printed.endswith("%") else 1
    return float(digits) * scale, 0.5 * 10.0 ** -len(digits.partition(".")[2]) * scale
