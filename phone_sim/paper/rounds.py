"""The paper's experiments: 100 users a round, and every scheme on the same users."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hubbub import incentives
from hubbub.incentives.arguments import Floats

USERS = 100
SPREAD = 0.25
ALPHA = 0.05

# The paper draws the total for its six-scheme comparison, and fixes it for everything else.
DRAWN = "U(0.5, 1) × demand"
FIXED = "0.75 × demand"

SCHEMES = ("EA", "DA", "IDF", "ITF", "NE", "ITF-CCP")
UNCAPPED_EA = "EA, uncapped"
NO_BURST = "ITF-CCP, no burst"
BURST_TO_NEED = "ITF-CCP, burst to real demand less quota"
BURST_IN_SLOT = "ITF-CCP, the same but ending with the slot"
BURST_TO_DECLARED = "ITF-CCP, burst to declared demand less quota"

JAIN = "Jain's index"
WELFARE = "welfare"
OVER = "over-provisioned users"
WORST = "greatest quota / real demand among users 1 to 10"
POOL = "rounds with a burst pool"

# Users 1, 2 and 3 differ from normal by this factor in demand, 1 / contribution and cost.
_TABLES = {
    "unwelcome": (2.0, ("high demand", "low contribution", "high cost", "normal")),
    "welcome": (0.5, ("low demand", "high contribution", "low cost", "normal")),
}


class Series(NamedTuple):
    total: str
    scheme: str
    measure: str


@dataclass(frozen=True)
class Round:
    """One draw of the paper's users. Amounts of service are in hours."""

    demand: Floats
    real_demand: Floats
    contribution: Floats
    cost: Floats
    total_share: float
    # Where each user's quota runs out, from 0 (as early as it can) to 1 (at the slot's end).
    lateness: Floats

    @classmethod
    def draw(cls, seed: int, index: int) -> "Round":
        """A round depends only on its seed and index, so a longer run extends a shorter one."""
        rng = np.random.default_rng([seed, index])
        demand, contribution, lateness = 1 - rng.random((3, USERS))
        return cls(
            demand=demand,
            real_demand=_truncated_normal(rng, demand, SPREAD * demand, 1),
            contribution=contribution,
            cost=_truncated_normal(rng, contribution, contribution, 3),
            total_share=rng.uniform(0.5, 1),
            lateness=lateness,
        )

    @property
    def qos(self) -> float:
        return paper_qos(self.contribution)

    def total(self, rule: str) -> float:
        return (self.total_share if rule == DRAWN else 0.75) * float(self.demand.sum())

    def quotas(self, rule: str) -> dict[str, Floats]:
        """What each scheme gives. Plain "ITF-CCP" bursts exactly as the paper's text says."""
        demand, contribution, cost, qos = self.demand, self.contribution, self.cost, self.qos
        total = self.total(rule)
        guaranteed = incentives.itf_ccp(
            demand=demand,
            sigma=SPREAD * demand,
            alpha=ALPHA,
            contribution=contribution,
            cost=cost,
            total=total,
            qos=qos,
        )
        pool = _pool(total, guaranteed)
        arrival = guaranteed + self.lateness * (1 - guaranteed)

        def bursting(wanted: Floats) -> Floats:
            return guaranteed + incentives.fcfs_burst(
                arrival=arrival, wanted=wanted.clip(0), pool=pool
            )

        return {
            "EA": incentives.equal(demand=demand, total=total),
            "DA": incentives.by_demand(demand=demand, total=total),
            "IDF": incentives.idf(demand=demand, contribution=contribution, total=total),
            "ITF": incentives.itf(
                demand=demand, contribution=contribution, cost=cost, total=total, qos=qos
            ),
            "NE": incentives.equilibrium(
                contribution=contribution, cost=cost, total=total, qos=qos
            ),
            "ITF-CCP": bursting(self.real_demand - arrival),
            UNCAPPED_EA: incentives.equal(demand=demand, total=total, capped=False),
            NO_BURST: guaranteed,
            BURST_TO_NEED: bursting(self.real_demand - guaranteed),
            BURST_IN_SLOT: bursting(np.minimum(self.real_demand - guaranteed, 1 - arrival)),
            BURST_TO_DECLARED: bursting(demand - guaranteed),
        }

    def scores(self, rule: str) -> dict[Series, float]:
        quotas = self.quotas(rule)
        scores = {}
        for scheme, quota in quotas.items():
            # Under NE users declare the equilibrium, and are judged against that.
            demand = quota if scheme == "NE" else self.demand
            scores[Series(rule, scheme, JAIN)] = incentives.jain_index(
                quota=quota, demand=demand, contribution=self.contribution
            )
            scores[Series(rule, scheme, WELFARE)] = incentives.social_welfare(
                quota=quota,
                demand=demand,
                contribution=self.contribution,
                cost=self.cost,
                qos=self.qos,
            )
        # The expected-value method is ITF on the declared demands.
        for method, quota in (("EVM", quotas["ITF"]), ("CCP", quotas[NO_BURST])):
            scores[Series(rule, method, OVER)] = float((quota > self.real_demand).sum())
            scores[Series(rule, method, WORST)] = float((quota / self.real_demand)[:10].max())
        scores[Series(rule, "ITF-CCP", POOL)] = float(_pool(self.total(rule), quotas[NO_BURST]) > 0)
        return scores


def paper_qos(contribution: Floats) -> float:
    """Ψ: contributions are in kb, and their sum is taken in Mb."""
    return float(contribution.sum()) / 1000


def simulate(rounds: int, seed: int) -> dict[Series, Floats]:
    """Each series' value in every round."""
    values: dict[Series, Floats] = {}
    for index in range(rounds):
        users = Round.draw(seed, index)
        for series, score in (users.scores(DRAWN) | users.scores(FIXED)).items():
            if series not in values:
                values[series] = np.empty(rounds)
            values[series][index] = score
    return values


def _pool(total: float, guaranteed: Floats) -> float:
    """Q_ext. What rounding leaves of a total that was used up is no pool."""
    left = total - float(guaranteed.sum())
    return left if left > 1e-9 * total else 0.0


def _truncated_normal(rng: np.random.Generator, mean: Floats, sd: Floats, most: float) -> Floats:
    values = np.zeros(len(mean))
    while (outside := (values <= 0) | (values > most)).any():
        values[outside] = rng.normal(mean[outside], sd[outside])
    return values


class UserShare(NamedTuple):
    table: str
    scheme: str
    user: int
    kind: str
    quota_over_demand: float
    utility: float


def four_users() -> list[UserShare]:
    """The paper's two fixed experiments: three unusual users beside 97 normal ones.

    EA is uncapped here, as in the paper, whose point is that it can exceed a demand.
    """
    shares = []
    for table, (factor, kinds) in _TABLES.items():
        demand, contribution, cost = np.full((3, USERS), 0.5)
        demand[0] *= factor
        contribution[1] /= factor
        cost[2] *= factor
        total, qos = 0.75 * demand.sum(), paper_qos(contribution)
        quotas = {
            "EA": incentives.equal(demand=demand, total=total, capped=False),
            "DA": incentives.by_demand(demand=demand, total=total),
            "IDF": incentives.idf(demand=demand, contribution=contribution, total=total),
            "ITF": incentives.itf(
                demand=demand, contribution=contribution, cost=cost, total=total, qos=qos
            ),
        }
        for scheme, quota in quotas.items():
            for i, kind in enumerate(kinds):
                utility = incentives.social_welfare(
                    quota=[quota[i]], demand=[demand[i]], contribution=[1], cost=[cost[i]], qos=qos
                )
                shares.append(
                    UserShare(
                        table=table,
                        scheme=scheme,
                        user=i + 1,
                        kind=kind,
                        quota_over_demand=float(quota[i] / demand[i]),
                        utility=utility,
                    )
                )
    return shares
