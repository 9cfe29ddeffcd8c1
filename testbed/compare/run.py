"""`hubbub compare` from its checked flags to the report on disk and a summary on the screen."""

import contextlib
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec import to_builtins
from msgspec.structs import replace
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from phone_sim.reactions import Model
from provider.rules.rewards import schemes
from provider.settings import file, presets
from provider.settings.sections import AUDITED_SECTIONS, Settings
from provider.trial import plugins
from testbed.compare.comparison import Comparison, Contender, compare, sized
from testbed.compare.findings import findings
from testbed.compare.measures import MEASURES, Measure, Measured
from testbed.compare.ranking import BARE_POOL, RANKED
from testbed.compare.report import figure, render
from testbed.fleet.replays import Replay
from testbed.html_pages import pages
from testbed.simulation import POOL, crowd
from testbed.simulation.playing import set_scenario, with_quota

_PHONES, _SLOTS = 200, 168
_SUMMARY = ("evenness", "real_welfare", "served", "waste", "denials", "cells", "retention")


def run_comparison(
    names: Sequence[str],
    *,
    preset_names: Sequence[str],
    trust: bool,
    phones: int | None,
    slots: int | None,
    seed: int,
    crowd_name: str,
    replay: Replay | None,
    folder: Path | None,
    capacity_s: float | None,
    model: Model,
    elasticity: float,
    out: Path,
    console: Console,
) -> Comparison:
    pages.check_out(out)
    rule_sets = _rule_sets(preset_names, folder)
    if folder:
        plugins.look_also_in(folder)
    names = [POOL if name == BARE_POOL else name for name in names]
    names = list(dict.fromkeys(names or (() if preset_names else schemes.BUILT_IN)))
    slot_s = next(iter(rule_sets.values())).clock.slot_s

    # What a plug-in prints must not get into the JSON.
    screen = Console(stderr=True)
    progress = Progress(console=screen, transient=True, disable=not screen.is_terminal)
    with contextlib.redirect_stdout(sys.stderr), progress:
        for name in names or [each.quota.scheme for each in rule_sets.values()]:
            plugins.loaded(name)
        if replay:
            people = crowd.replay(replay, slots, seed, slot_s, console.print)
        else:
            people = crowd.invented(crowd_name, phones or _PHONES, slots or _SLOTS, seed, slot_s)

        def watch(steps: Iterable[Any], count: int, name: str) -> Iterable[Any]:
            return progress.track(steps, count, description=name)

        contenders = []
        for rules, given in rule_sets.items():
            scenario, settings = set_scenario(people, model, seed, given, trust=trust), given
            if not (folder or rules):
                settings = file.build({"quota": sized(scenario, settings)}, os.environ)
            if capacity_s is not None:
                settings = with_quota(settings, capacity_s=capacity_s)
            contenders += [
                Contender(rules, scenario, with_quota(settings, scheme=name))
                for name in names or [settings.quota.scheme]
            ]
        comparison = compare(
            contenders, seed=seed, twins=not replay, elasticity=elasticity, watch=watch
        )

    _summarise(comparison, console)
    pages.save(render(comparison), out)
    console.print(f"The report, with intervals and the assumed behaviour, is in {out}")
    return comparison


def _rule_sets(preset_names: Sequence[str], folder: Path | None) -> dict[str | None, Settings]:
    """A preset is laid over the trial's settings, as by `hubbub preset`. The trial comes last."""
    own = replace(file.load(folder) if folder else file.build({}, os.environ), offers={})
    values = {name: presets.values_of(name, own.clock.slot_s) for name in preset_names}
    if not values:
        return {None: own}
    rule_sets: dict[str | None, Settings] = {}
    for name, preset in values.items():
        tables = {part: to_builtins(getattr(own, part)) for part in AUDITED_SECTIONS}
        laid = {part: table | preset.get(part, {}) for part, table in tables.items()}
        rule_sets[name] = file.build(laid, os.environ)
    return rule_sets | ({"trial's": own} if folder else {})


def _summarise(comparison: Comparison, console: Console) -> None:
    capacity = f"; capacity {comparison.settings['quota'].capacity_s:,.0f} s a slot"
    console.print(
        f"{comparison.people:,} people and {comparison.slots:,} slots, from {comparison.crowd}"
        + ("" if comparison.rule_sets else capacity)
    )
    if comparison.elasticity:
        by_elasticity = {f"at {each.elasticity:g}": each for each in comparison.rankings}
        console.print(f"By effort at an elasticity of {comparison.elasticity:g}, for each person:")
        console.print(_table(RANKED, ((e.short, e.measures) for e in comparison.ranking.schemes)))
        console.print("Seconds measured at each elasticity:")
        rows = (
            (e.short, {at: its.of(e).measures["measured_s"] for at, its in by_elasticity.items()})
            for e in comparison.ranking.schemes
        )
        console.print(_table(dict.fromkeys(by_elasticity, RANKED["measured_s"]), rows))
    summary = {name: MEASURES[name] for name in _SUMMARY}
    console.print(_table(summary, ((e.short, e.measures) for e in comparison.outcomes)))
    for sentence in findings(comparison):
        console.print(sentence)
    for outcome in comparison.schemes:
        if outcome.fallbacks:
            console.print(
                f"itf-ccp stood in for {outcome.short} in {sum(outcome.fallbacks.values())} of "
                f"{comparison.slots} slots, first because {next(iter(outcome.fallbacks))}"
            )


def _table(columns: Mapping[str, Measure], rows: Iterable[tuple[str, Measured]]) -> Table:
    table = Table("scheme", box=None, pad_edge=False)
    table.columns[0].overflow = "fold"
    for heading in columns:
        table.add_column(heading, justify="right")
    for name, measured in rows:
        found = ((measured[key], measure) for key, measure in columns.items())
        table.add_row(name, *(figure(e.value, m) if e else "-" for e, m in found))
    return table
