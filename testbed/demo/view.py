"""The demo in a terminal: a live table, or one plain line a slot when the output is not one."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from testbed.demo.outcome import DemoOutcome, Payoff, SlotOutcome, slot_labels, utc
from testbed.enrolment.join_sheet import print_code

_USED, _UNUSED, _BURST = "dodger_blue2", "light_sky_blue3", "orange1"
_FIGURES_WIDTH = 56
_LINES_AROUND_ROWS = 12
_FRAME_S = 0.25
_LONG_REST_H = 2


@dataclass(frozen=True)
class Progress:
    """`slots` have been spent to their end; `current` is being spent."""

    now: float
    fraction: float
    stored: int
    rejected: int
    slots: Sequence[SlotOutcome]
    current: SlotOutcome | None


class View:
    def __init__(self, console: Console, *, joining: bool = False) -> None:
        self._joining = joining
        self._console = console
        self._printed = 0
        self._next_frame = 0.0
        self._live = None
        if console.is_terminal and not console.is_dumb_terminal:
            self._live = Live(console=console, auto_refresh=False, transient=True)

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def announce(self, title: str) -> None:
        self._console.print(Text.assemble(("Hubbub: ", "bold"), title), end="\n\n")

    def point_to_page(self, login_link: str, folder: Path) -> None:
        """Output that is not a terminal may be a log, which must not hold the password."""
        if self._console.is_terminal:
            self._console.print(f"Watch it on the operator's page:\n  {login_link}")
        else:
            command = shlex.join(["hubbub", "operator", "--dir", str(folder)])
            address = login_link.partition("#")[0]
            self._console.print(f"Watch it at {address}; `{command}` shows the password.")

    def invite(self, link: str, *, on_the_lan: bool, hurried: bool) -> None:
        where = "from a phone on this network" if on_the_lan else "in a browser on this computer"
        self._console.print(f"Take part {where}:\n  {link}")
        if on_the_lan:
            print_code(self._console, link)
            self._console.print(
                "The browser will warn of the demo's own certificate: choose Advanced, and proceed."
            )
        elif hurried and not self._joining:
            self._console.print("For time to do so, run with --join, or with --lan for a phone.")
        self._console.print()

    def warn(self, words: str) -> None:
        self._console.print(f"Warning: {words}.", style="yellow")

    def say(self, words: str) -> None:
        """A passing note on what the demo is busy with. A log is better without it."""
        if self._live:
            self._live.update(Text(words, "dim"), refresh=True)

    def show(self, progress: Progress) -> None:
        if not self._live:
            self._print_new(progress.slots)
        elif monotonic() >= self._next_frame:
            self._next_frame = monotonic() + _FRAME_S
            self._live.update(self._screen(progress), refresh=True)

    def _print_new(self, slots: Sequence[SlotOutcome]) -> None:
        for slot in slots[self._printed :]:
            self._console.print(_line(slot))
        self._printed = len(slots)

    def sum_up(self, outcome: DemoOutcome) -> None:
        if self._live:
            self._live.stop()
            self._console.print(self._table(outcome.slots, None), soft_wrap=False)
        else:
            self._print_new(outcome.slots)
        self._console.print()
        summary = Table.grid(padding=(0, 2))
        summary.add_column(style="bold")
        summary.add_column(overflow="fold")
        for heading, words in _summary(outcome):
            if self._live:
                summary.add_row(heading, Text(words))
            else:
                self._console.print(f"{heading:<10}{words}")
        if self._live:
            self._console.print(summary, soft_wrap=False)

    def _screen(self, progress: Progress) -> RenderableType:
        status = Table.grid(padding=(0, 2))
        status.add_row(
            Text(utc(progress.now, "%d %b %H:%M UTC"), "bold"),
            ProgressBar(total=1, completed=progress.fraction, width=20, complete_style="green"),
            f"{progress.fraction:4.0%}",
            f"{progress.stored:,} stored, {progress.rejected:,} rejected",
        )
        if not progress.slots and progress.current is None:
            wait = Text("Collecting readings. The first quotas come when this slot closes.", "dim")
            return Group(wait, "", status)
        room = max(1, self._console.height - _LINES_AROUND_ROWS)
        return Group(self._table(progress.slots[-room:], progress.current), "", status)

    def _table(self, spent: Sequence[SlotOutcome], current: SlotOutcome | None) -> RenderableType:
        slots = [*spent, *([current] if current else [])]
        labels = slot_labels(slots)
        bar_width = min(30, self._console.width - _FIGURES_WIDTH - max(map(len, labels), default=0))
        largest_s = max([slot.total_s for slot in slots] + [1])
        table = Table(box=None, padding=(0, 1, 0, 0), pad_edge=False)
        table.add_column("slot", no_wrap=True)
        worth = _worth(slots[0])[0] if slots else "QoS"
        for heading in ("people", worth, "offer", "demand", "quota", "used", "burst"):
            table.add_column(heading, justify="right", no_wrap=True, min_width=5)
        table.add_column(no_wrap=True, min_width=7)
        table.add_column(no_wrap=True)
        for label, slot in zip(labels, slots, strict=True):
            table.add_row(
                Text(label, "reverse" if slot is current else ""),
                *_figures(slot),
                Text(" scarce", "red") if slot.scarce else Text(" spare", "green"),
                _bar(slot, max(0, bar_width) / largest_s),
            )
        key = Text.assemble(
            ("Minutes of map time:  ", "dim"),
            *(("█", _USED), " quota used  ", ("▒", _UNUSED), " unused  "),
            *(("▓", _BURST), " burst  ", ("·", "dim"), " still on offer"),
        )
        notes = ["Scarce: quotas took all that was on offer, so nobody could burst."]
        if any(slot.bits is not None for slot in slots):
            notes.append("Bits: all that people have added to the map so far, fading slowly.")
        if any(slot.limit_s_per_bit is not None for slot in slots):
            notes.append("Demand: the part that counts. The more bits one has, the more may count.")
        return Group(table, "", key, Text("\n".join(notes), "dim"))


def _worth(slot: SlotOutcome) -> tuple[str, str]:
    """A heading and a figure. Under the field rules QoS only scales the costs, and says nothing."""
    return ("QoS", f"{slot.qos:.2f}") if slot.bits is None else ("bits", f"{slot.bits:,.0f}")


def _figures(slot: SlotOutcome) -> list[str]:
    times_s = (slot.total_s, slot.demand_s, slot.granted_s, slot.used_s, slot.burst_s)
    return [f"{slot.participants:,}", _worth(slot)[1], *(f"{s / 60:,.0f}" for s in times_s)]


def _bar(slot: SlotOutcome, columns_per_s: float) -> Text:
    bar = Text()
    for reach_s, sign, style in (
        (slot.used_s, "█", _USED),
        (slot.granted_s, "▒", _UNUSED),
        (slot.granted_s + slot.burst_s, "▓", _BURST),
        (slot.total_s, "·", "dim"),
    ):
        bar.append(sign * (round(reach_s * columns_per_s) - len(bar)), style)
    return bar


def _line(slot: SlotOutcome) -> str:
    people, worth, total, demand, granted, used, burst = _figures(slot)
    return (
        f"{utc(slot.start, '%Y-%m-%d %H:%M')} {'scarce' if slot.scarce else 'spare':<6}  "
        f"people {people}, {_worth(slot)[0]} {worth}; minutes on offer {total}, demand {demand}, "
        f"quota {granted}, used {used}, burst {burst}"
    )


def _summary(outcome: DemoOutcome) -> list[tuple[str, str]]:
    slots = outcome.slots
    granted, used, burst, welcome = (
        f"{sum(getattr(slot, name) for slot in slots) / 60:,.0f}"
        for name in ("granted_s", "used_s", "burst_s", "welcome_s")
    )
    scarce = sum(slot.scarce for slot in slots)
    reasons = sorted(outcome.rejected.items(), key=lambda reason: -reason[1])
    lines = [
        (
            "Readings",
            f"{outcome.readings_sent:,} sent = {outcome.readings_stored:,} stored + "
            f"{outcome.readings_rejected:,} rejected + {outcome.readings_duplicate:,} duplicate",
        ),
        ("Rejected", ", ".join(f"{count:,} {reason}" for reason, count in reasons)),
        ("You", f"{outcome.guest_readings:,} more stored" if outcome.guest_readings else ""),
        ("Slots", f"{scarce} scarce, {len(slots) - scarce} spare"),
        ("Minutes", f"{granted} granted, {used} used, {burst} in bursts, {welcome} as a welcome"),
        *(_payoff_lines(outcome.payoff) if outcome.payoff else ()),
        ("Map", f"{outcome.cells:,} cells"),
        ("Picture", outcome.picture or ""),
    ]
    return [line for line in lines if line[1]]


def _payoff_lines(payoff: Payoff) -> list[tuple[str, str]]:
    lines = []
    if payoff.third_quota_s:
        least, _, most = (f"{quota_s / 60:.1f}" for quota_s in payoff.third_quota_s)
        words = f"{most} min a slot for the third with most bits, {least} for those with fewest"
        lines.append(("Effort", words))
    rests = [rest for rest in payoff.rests if rest.hours >= _LONG_REST_H]
    if quotas := sum(rest.quotas for rest in rests):
        mean_s = sum(rest.quotas * rest.mean_quota_s for rest in rests) / quotas
        words = f"{mean_s / 60:.1f} min a slot, {_LONG_REST_H} hours or more after last measuring"
        lines.append(("Later", words))
    return lines
