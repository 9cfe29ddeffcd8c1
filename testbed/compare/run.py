"""`hubbub compare` from its checked flags to the report on disk and a summary on the screen."""

import contextlib
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from hubbub.errors import HubbubError, InputError, os_errors_as
from phone_sim.reactions import Model
from provider.rules import schemes
from provider.settings import file
from provider.trial import plugins
from testbed.compare import crowd
from testbed.compare.comparison import Comparison, compare, set_scenario, sized
from testbed.compare.measures import MEASURES
from testbed.compare.report import figure, render
from testbed.replays import Replay

_PHONES, _SLOTS = 200, 168
_SUMMARY = ("evenness", "real_welfare", "served", "waste", "denials", "cells", "retention")


def run_comparison(
    names: Sequence[str],
    *,
    phones: int | None,
    slots: int | None,
    seed: int,
    crowd_name: str,
    replay: Replay | None,
    folder: Path | None,
    capacity_s: float | None,
    model: Model,
    out: Path,
    console: Console,
) -> Comparison:
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out must name a file in a folder that exists, got {out}")
    settings = file.load(folder) if folder else file.build({}, os.environ)
    if folder:
        plugins.look_also_in(folder)
    names = list(dict.fromkeys(names or schemes.BUILT_IN))
    slot_s = settings.clock.slot_s

    # What a plug-in prints must not get into the JSON.
    screen = Console(stderr=True)
    progress = Progress(console=screen, transient=True, disable=not screen.is_terminal)
    with contextlib.redirect_stdout(sys.stderr), progress:
        for name in names:
            plugins.loaded(name)
        if replay:
            people = crowd.replay(replay, slots, seed, slot_s, console.print)
        else:
            people = crowd.invented(crowd_name, phones or _PHONES, slots or _SLOTS, seed, slot_s)

        def watch(steps: Iterable[Any], name: str) -> Iterable[Any]:
            total = len(people.slot_starts) - (name in names)
            return progress.track(steps, total, description=name)

        scenario = set_scenario(people, model, seed, settings)
        if not folder:
            settings = file.build({"quota": sized(scenario, settings)}, os.environ)
        if capacity_s is not None:
            settings = replace(settings, quota=replace(settings.quota, capacity_s=capacity_s))
        comparison = compare(names, scenario, settings, title=people.title, seed=seed, watch=watch)

    _summarise(comparison, console)
    with os_errors_as(HubbubError, f"cannot write {out}", "give another --out"):
        out.write_text(render(comparison), encoding="utf-8", errors="replace")
    console.print(f"The report, with intervals and the assumed behaviour, is in {out}")
    return comparison


def _summarise(comparison: Comparison, console: Console) -> None:
    console.print(
        f"{comparison.people:,} people and {comparison.slots:,} slots, from {comparison.crowd}; "
        f"capacity {comparison.settings['quota'].capacity_s:,.0f} s a slot"
    )
    table = Table("scheme", box=None, pad_edge=False)
    table.columns[0].overflow = "fold"
    for heading in _SUMMARY:
        table.add_column(heading, justify="right")
    for outcome in comparison.schemes:
        found = ((outcome.measures[name], MEASURES[name]) for name in _SUMMARY)
        table.add_row(outcome.scheme, *(figure(e.value, m) if e else "-" for e, m in found))
    console.print(table)
    for outcome in comparison.schemes:
        if outcome.fallbacks:
            console.print(
                f"itf-ccp stood in for {outcome.scheme} in {sum(outcome.fallbacks.values())} of "
                f"{comparison.slots} slots, first because {next(iter(outcome.fallbacks))}"
            )
