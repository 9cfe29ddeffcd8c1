"""`hubbub skill`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from provider.rules.formatting import count, people
from testbed.commands.flags.common import (
    HERE,
    AsJson,
    Since,
    TrialFolder,
    Until,
    console,
    open_trial,
    period_of,
    print_json,
)

if TYPE_CHECKING:
    from provider.noisemap.scoring import Scores
    from provider.rules.map.skill import Skill


def skill(
    folder: TrialFolder = HERE, since: Since = None, until: Until = None, as_json: AsJson = False
) -> None:
    """Say how accurate the map is, by testing it on people left out of it."""
    from provider.noisemap.scoring import scores

    with open_trial(folder) as trial, trial.database.read() as connection:
        period = period_of(since, until, trial.settings.clock.time_zone)
        found = scores(connection, trial.settings, *period)
    if as_json:
        print_json(_document(found))
    for line in _lines(found):
        console(as_json).print(line)


def _document(value: Any) -> Any:
    if isinstance(value, tuple):
        return {name: _document(each) for name, each in value._asdict().items()}  # type: ignore[attr-defined]
    return round(value, 3) if isinstance(value, float) else value


def _lines(found: "Scores") -> Iterator[str]:
    if (best := found.best) is None:
        yield (
            "The map cannot be scored yet. That takes someone who has measured for ten seconds at "
            "each of three places"
            + ("" if found.has_streets else ", where other people have measured too")
            + f"; so far there are {found.passes:,} such stays by {people(found.people)}."
        )
    else:
        where = "where others had measured" if found.measured_cells else "where only it guesses"
        yield f"For someone who was left out of it, and {where}, {_verdict(best)}"
        if best.map.right_order is not None:
            yield (
                "Of two places that are 5 dB or more apart, it picks the quieter "
                f"{best.map.right_order:.0%} of the time, against 50% for a coin."
            )
        yield f"{best.within_interval:.0%} of their stays lay within the map's 90% interval."
        yield from _table("In cells that others measured", found.measured_cells)
        yield from _table("Everywhere", found.everywhere)
        yield (
            "\nPeople were dealt into four groups, and each group was tested on a map made by the "
            "other three.\nThe error includes whatever happened to pass, which no map can know. "
            "Each phone is allowed an offset,\nso this scores how places differ, and not the "
            "absolute level."
        )
    if not found.has_streets:
        yield "This trial has no streets. They improve a map most: see `hubbub streets --help`."


def _verdict(found: "Skill") -> str:
    from provider.rules.map.skill import LEAST_TESTED

    own, streets = found.map, found.streets_alone
    said = (
        f"the map errs by {own.error_db:.1f} dB.\n"
        f"Calling every place alike errs by {found.no_map.error_db:.1f} dB"
        + (f", and the streets alone by {streets.error_db:.1f} dB.\n" if streets else ".\n")
    )
    if found.people < LEAST_TESTED:
        return f"{said}With only {people(found.people)} to test it on, that may be chance."
    if found.verdict == "better":
        return f"{said}So the map is better than none, by more than chance would explain."
    if found.verdict == "worse":
        return f"{said}So the map is worse than none; look for wild levels on the operator's page."
    return f"{said}So the map is not clearly better than none."


def _table(title: str, found: "Skill | None") -> Iterator[str]:
    if found:
        yield f"\n{title} ({people(found.people)}, {count(found.places, 'place')})"
        yield f"  {'':15}{'Error':>8}{'Right order':>13}   Against no map (90% interval)"
        rows = {"No map": found.no_map, "Streets alone": found.streets_alone, "This map": found.map}
        for name, its in rows.items():
            if its:
                order = "" if its.right_order is None else f"{its.right_order:.0%}"
                against = f"   {its.ratio:.2f} ({its.ratio_low:.2f} to {its.ratio_high:.2f})"
                yield f"  {name:15}{its.error_db:5.2f} dB{order:>13}" + against * (name != "No map")
