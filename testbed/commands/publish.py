"""`hubbub publish`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hubbub.errors import InputError
from provider.rules.formatting import count, printable
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json

if TYPE_CHECKING:
    from provider.records.open_data.record import OpenData
    from provider.trial.folder import Trial

_GIVEN_AWAY = (
    "this study has not ended, and a public map gives away the reward that its volunteers earn"
)


def publish(
    out: Annotated[Path, typer.Option(help="The site's folder: a new one, or the last site's.")],
    folder: TrialFolder = HERE,
    language: Annotated[
        list[str] | None,
        typer.Option(
            help="A language to write, such as fr. Repeat it; the first opens the site.",
            show_default="all of the trial's, English first",
        ),
    ] = None,
    licence: Annotated[
        str | None, typer.Option("--licence", "--license", help="The data's, such as ODbL-1.0.")
    ] = None,
    credit: Annotated[
        list[str] | None, typer.Option(help="Whom to credit for the measurements. Repeatable.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask, though a study runs.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a public website of the results, with open data. It works from any folder or host."""
    from provider.records.open_data.gathering import gather
    from provider.records.open_data.record import licence_of
    from provider.web.publishing.folder import files_in, own_files, replacing
    from provider.web.publishing.writing import pages_for, write_site
    from provider.web.translations import read_translations

    terms = licence_of(licence) if licence else None
    own_files(out)
    with open_trial(folder) as trial:
        translations = read_translations(trial.folder)
        pages = pages_for(translations, [tag for each in language or () for tag in each.split(",")])
        if not yes and _has_study_ahead(trial):
            if not sys.stdin.isatty():
                raise InputError(f"{_GIVEN_AWAY}; add --yes to publish all the same")
            typer.confirm(f"{_GIVEN_AWAY.capitalize()}. Publish?", abort=True, err=True)
        with trial.database.read() as connection:
            record = gather(connection, trial.settings, credits=credit or [])
    with replacing(out) as draft:
        write_site(record, draft, trial=trial.settings.trial, pages=pages, licence=terms)
        files = files_in(draft)

    notes = [*translations.faults, *_notes(record, has_licence=terms is not None)]
    people = record.totals.people if record.totals else 0
    say = console(as_json).print
    languages = ", ".join(words.name for words in pages.values())
    say(f"Wrote {printable(str(out / 'index.html'))} ({languages}).")
    say(
        f"It shows {count(len(record.cells), 'cell')} from {count(people, 'volunteer')}, "
        f"and {count(len(record.stations), 'station')}.",
        *notes,
        sep="\n",
    )
    if as_json:
        print_json(
            {
                "out": printable(str(out)),
                "files": files,
                "languages": [words.tag for words in pages.values()],
                "licence": terms and terms.name,
                "people": people,
                "cells": len(record.cells),
                "stations": len(record.stations),
                "notes": notes,
            }
        )


def _has_study_ahead(trial: "Trial") -> bool:
    """A trial is a study if it has dates, arms or an offer that is made by chance."""
    from provider.people.own.terms import rewards_vary
    from provider.rules.study.study_terms import has_dates, has_ended

    settings = trial.settings
    with trial.database.read() as connection:
        is_study = has_dates(settings) or bool(settings.arms) or rewards_vary(connection, trial)
    return is_study and not has_ended(settings, trial.now())


def _notes(record: "OpenData", *, has_licence: bool) -> Iterator[str]:
    if not record.cells:
        yield f"No cell has been measured by {record.least_people} people, and the site says so."
    if not record.has_streets:
        yield "Without streets, residents cannot find their own: see `hubbub streets --help`."
    if record.untold:
        yield (
            f"The map draws on {count(record.untold, 'account')} that never agreed to terms that "
            "speak of publishing. Check that your own consent text covers it before you upload the "
            "site. With study.may_publish = true, the phone page asks its users."
        )
    if record.unwilling:
        yield (
            f"The map leaves out {count(record.unwilling, 'account')}, as revoked or as not having "
            f"agreed to the publishing of cells with {record.least_people} people."
        )
    if record.lacks_credit:
        yield (
            "Some of the measurements were imported. Check that their terms let you publish them, "
            "and say whose they are with --credit."
        )
    if not has_licence:
        yield "The data have no licence, so nobody may reuse them. Give one with --licence."
