"""The paper's two fixed experiments: three unusual users beside 97 normal ones."""

from typing import NamedTuple

import numpy as np

from hubbub import incentives
from phone_sim.paper.rounds import USERS, paper_qos

# Users 1, 2 and 3 differ from normal by this factor in demand, 1 / contribution and cost.
_TABLES = {
    "unwelcome": (2.0, ("high demand", "low contribution", "high cost", "normal")),
    "welcome": (0.5, ("low demand", "high contribution", "low cost", "normal")),
}


class UserShare(NamedTuple):
    table: str
    scheme: str
    user: int
    kind: str
    quota_over_demand: float
    utility: float


def four_users() -> list[UserShare]:
    """EA is uncapped here, as in the paper, whose point is that it can exceed a demand."""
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
