"""Run every experiment, and write the results as CSV and plots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hubbub.incentives.arguments import Floats
from hubbub.tables.writing import write_csv
from phone_sim.paper import plots
from phone_sim.paper.findings import PaperFigure, Score, findings, scores
from phone_sim.paper.rounds import FIXED, NO_BURST, Round, Series, UserShare, four_users, simulate


@dataclass(frozen=True)
class Results:
    values: dict[Series, Floats]
    scores: list[Score]
    shares: list[UserShare]
    findings: list[PaperFigure]
    first_round: Round

    @classmethod
    def run(cls, rounds: int, seed: int) -> "Results":
        values, shares = simulate(rounds, seed), four_users()
        return cls(values, scores(values), shares, findings(values, shares), Round.draw(seed, 0))

    def write(self, folder: Path) -> list[Path]:
        users, quotas = self.first_round, self.first_round.quotas(FIXED)
        first_round = {
            "demand": users.demand,
            "real_demand": users.real_demand,
            "contribution": users.contribution,
            "cost": users.cost,
            "evm_quota": quotas["ITF"],
            "ccp_quota": quotas[NO_BURST],
        }
        every_round = {" | ".join(series): each for series, each in self.values.items()}
        tables: dict[str, tuple[Sequence[str], Iterable[Iterable[object]]]] = {
            "paper-and-ours.csv": (PaperFigure._fields, self.findings),
            "schemes.csv": (Score._fields, self.scores),
            "four-users.csv": (UserShare._fields, self.shares),
            "over-provisioning.csv": _numbered("user", first_round),
            "rounds.csv": _numbered("round", every_round),
        }
        for name, (columns, rows) in tables.items():
            with (folder / name).open("w", encoding="utf-8", newline="") as stream:
                write_csv(stream, columns, rows)
        figures = {
            "schemes.png": plots.six_schemes(self.scores),
            "over-provisioning.png": plots.over_provisioning(users),
            "unwelcome-users.png": plots.four_users(self.shares, "unwelcome"),
            "welcome-users.png": plots.four_users(self.shares, "welcome"),
            "readings.png": plots.readings(self.findings),
        }
        for name, figure in figures.items():
            figure.savefig(folder / name)
        return [folder / name for name in (*tables, *figures)]


def _numbered(
    counter: str, columns: dict[str, Floats]
) -> tuple[Sequence[str], Iterable[Iterable[object]]]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [counter, *columns], ((number, *row) for number, row in enumerate(rows, 1))
