"""The paper's figures, drawn from our results. No pyplot, so no display is needed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hubbub.incentives.arguments import Floats
from phone_sim.paper.findings import (
    HEADLINES,
    JAIN_READINGS,
    SHARE_OF_NE,
    WELFARE_READINGS,
    PaperFigure,
    Score,
    parse,
)
from phone_sim.paper.rounds import DRAWN, FIXED, JAIN, NO_BURST, SCHEMES, Round, UserShare

# Okabe and Ito's colours, which stay distinct under colour blindness.
_BLUE, _SKY, _ORANGE, _RED, _GREY = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#999999"


def six_schemes(scores: list[Score]) -> Figure:
    figure, panels = _figure(2, "Six schemes: means with 95% intervals")
    for axes, measure in zip(panels, (JAIN, SHARE_OF_NE), strict=True):
        by_scheme = {s.scheme: s for s in scores if (s.total, s.measure) == (DRAWN, measure)}
        mean, low, high = np.array([by_scheme[scheme][3:] for scheme in SCHEMES]).T
        bars = axes.bar(SCHEMES, mean, yerr=(mean - low, high - mean), color=_SKY, capsize=4)
        axes.bar_label(bars, fmt="{:.3f}" if measure == JAIN else "{:.1%}", label_type="center")
        paper = {h.scheme: parse(h.paper)[0] for h in HEADLINES if h.measure == measure}
        axes.plot(list(paper), list(paper.values()), "D", color=_RED, label="the paper")
        axes.set(title=measure[0].upper() + measure[1:], ylim=(0, 1.1))
    panels[1].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center")
    return figure


def over_provisioning(users: Round) -> Figure:
    figure, panels = _figure(3, "Quota against real demand, in the first round", width=14)
    quotas = users.quotas(FIXED)
    _against_need(panels[0], "Expected-value method", quotas["ITF"], users.real_demand)
    _against_need(panels[1], "The same, users 1 to 10", quotas["ITF"][:10], users.real_demand[:10])
    _against_need(panels[2], "CCP", quotas[NO_BURST], users.real_demand)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def four_users(shares: list[UserShare], table: str) -> Figure:
    figure, panels = _figure(2, f"{table.capitalize()} users beside a normal one")
    shares = [share for share in shares if share.table == table]
    measures = {"Quota / demand": "quota_over_demand", "Utility": "utility"}
    for axes, (title, field) in zip(panels, measures.items(), strict=True):
        for user, colour in enumerate((_BLUE, _SKY, _ORANGE, _GREY), 1):
            own = [share for share in shares if share.user == user]
            places = np.arange(len(own)) + (user - 2.5) * 0.21
            heights = [getattr(share, field) for share in own]
            bars = axes.bar(places, heights, 0.2, color=colour, label=f"{user}: {own[0].kind}")
            axes.bar_label(bars, fmt="{:.3f}", fontsize=8, rotation=90, padding=3)
        axes.set_xticks(range(len(own)), [share.scheme for share in own])
        axes.set(title=title, ymargin=0.18)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def readings(findings: list[PaperFigure]) -> Figure:
    figure, panels = _figure(2, "Readings of the text, for two of its numbers", width=13)
    subjects = ((HEADLINES[0], JAIN_READINGS), (HEADLINES[2], WELFARE_READINGS))
    for axes, (headline, group) in zip(panels, subjects, strict=True):
        title, paper = headline.figure, parse(headline.paper)[0]
        rows = [found for found in findings if title == found.figure or group == found.group]
        names = [found.figure if found.group == group else "As written" for found in rows]
        lows, highs = [f.expected_low for f in rows], [f.expected_high for f in rows]
        axes.hlines(names, lows, highs, color=_SKY, linewidth=5, label="95% of 100-round runs")
        axes.plot([found.ours for found in rows], names, "o", color=_BLUE, label="ours")
        axes.axvline(paper, color=_RED, label="the paper")
        axes.set(title=title, ylim=(len(rows) - 0.5, -0.5))
    panels[1].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _against_need(axes: Axes, title: str, quota: Floats, need: Floats) -> None:
    user, over = np.arange(1, len(quota) + 1), quota > need
    axes.step(user, need, where="mid", color=_GREY, linewidth=0.8, label="real demand")
    axes.plot(user[~over], quota[~over], ".", color=_BLUE, label="quota within it")
    axes.plot(user[over], quota[over], "x", color=_RED, label="quota above it")
    axes.set(title=f"{title}: {over.sum()} over", xlabel="User", ylabel="Hours", ylim=(-0.03, 1.03))


def _figure(columns: int, title: str, width: float = 11) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, 4.5), dpi=130, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    panels = [figure.add_subplot(1, columns, at + 1) for at in range(columns)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels
