import json

import pytest
from msgspec import to_builtins

from hubbub.errors import InputError
from hubbub.tables.reading import Layout
from provider.people.enrolment import exclude
from provider.people.erasure import erase
from provider.trial import offering
from testbed.commands.export import Subject, export
from testbed.commands.report import report as report_command
from testbed.report.analysis import analyse
from testbed.report.from_trial import gather
from testbed.report.model import AnalysisPlan
from testbed.report.page import render
from testbed.report.tables import read_draws
from tests.support.in_memory import walk
from tests.support.trials.offers import TRIPLE, open_page, with_offers

HEADER = "user,offer,time,drawn,chance,measured_s\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "draws.csv").write_text(text)
        return read_draws(path, Layout())

    return read


def reported(in_memory):
    return analyse(*gather(in_memory.trial, in_memory.now, AnalysisPlan()))


def test_a_table_needs_three_columns_and_its_chance_is_then_a_half(read):
    rows, notes = read("User;Drawn;Measured seconds\nada;TRUE;1,5\nada;no;0\nTotal;1;1,5\n")
    assert [(row.user, *row[3:6]) for row in rows] == [("ada", 1, 0.5, 1.5), ("ada", 0, 0.5, 0)]
    assert "taken to have had 0.5" in notes[0]


def test_a_repeated_draw_counts_once(read):
    rows, notes = read(HEADER + "ada,x,100,1,25%,30\nada,x,100,1,0.25,30\nada,y,100,1,0.25,30\n")
    assert [(row.offer, row.chance) for row in rows] == [("x", 0.25), ("y", 0.25)]
    assert notes == ["1 row repeated another, and counted once."]


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("ada,x,1,1,0.5,31", "rows 2 and 3: both are the draw of 'ada'"),
        ("ada,x,2,2,0.5,30", "row 3, column drawn: must be 1 or 0, got '2'"),
        ("ada,x,2,,0.5,30", "column drawn: must be 1 or 0, got an empty cell"),
        ("ada,x,2,NA,0.5,30", "column drawn: must be 1 or 0, got 'NA'"),
        ("ada,x,2,0,1,30", "cannot be 0 when the chance is 1"),
        ("ada,x,2,1,50,30", "column chance: must be from 0 to 1"),
        ("ada,x,2,1,0.5,NA", "0 if nothing was measured, got 'NA'"),
        ("ada,x,2,1,0.5,-1", "column measured_s: must be seconds"),
        (",x,2,1,0.5,30", "column user: must be a name"),
        ("ada,,2,1,0.5,30", "column offer: must be a name"),
    ],
)
def test_a_bad_draw_is_named(read, row, error):
    with pytest.raises(InputError, match=error):
        read(f"{HEADER}ada,x,1,1,0.5,30\n{row}\n")


def test_a_trial_without_arms_reports_its_offers_as_its_export_does(
    open_in_memory, tmp_path, capsys
):
    in_memory = with_offers(open_in_memory, {"triple": TRIPLE, "north": {"factor": 2}})
    for hour in range(6):
        if hour == 4:
            offering.make(in_memory.trial, "triple", {"factor": 3, "chance": 0.4})
        shown = {f"p{n}": open_page(in_memory, f"p{n}")["offers"] for n in range(9)}
        in_memory.now += 100
        for name, offers in list(shown.items())[1:]:
            seconds = 30 if any(each["name"] == "triple" for each in offers) else 10
            in_memory.upload(name, walk(in_memory.now - 90, seconds))
        later = in_memory.now + 3600
        in_memory.close()
        in_memory.now = later
    exclude(in_memory.trial, ["p8"], "A test.")
    offering.end(in_memory.trial, "triple")

    report = reported(in_memory)
    found, task = report.offers
    assert (task.is_task, task.p) == (True, None)
    assert "is a task" in report.answer[1]
    assert (found.draws, found.excluded, found.chances) == (48, 1, [0.4, 0.5])
    assert found.drawn.outings + found.not_drawn.outings == 42
    assert found.estimate == pytest.approx(3, rel=0.01)
    assert [(c.date[:13], c.setting, c.before, c.after) for c in report.changes] == [
        ("2026-12-21 16", "offers.triple.chance", "0.5", "0.4"),
        ("2026-12-21 18", "offers.triple", "on", "ended"),
    ]
    assert "Points count 3 times" in render(report)

    export(Subject.OFFERS, in_memory.trial.folder, out=tmp_path / "draws.csv")
    capsys.readouterr()
    report_command(offers=tmp_path / "draws.csv", out=tmp_path / "report.html", as_json=True)
    assert json.loads(capsys.readouterr().out)["offers"] == [to_builtins(found) | {"terms": None}]


def test_a_task_that_changes_after_people_began_is_dated(open_in_memory):
    in_memory = with_offers(open_in_memory, {"north": {"factor": 2}})
    offering.make(in_memory.trial, "north", {"factor": 3})
    in_memory.now += 60
    open_page(in_memory, "ann")
    assert reported(in_memory).changes == []
    in_memory.now += 60
    offering.make(in_memory.trial, "north", {"factor": 5})
    (change,) = reported(in_memory).changes
    assert (change.setting, change.before, change.after) == ("offers.north.factor", "3", "5")


def test_the_report_says_that_the_draws_of_the_erased_are_gone(open_in_memory):
    in_memory = with_offers(open_in_memory, {"triple": TRIPLE})
    for name in ("ann", "bob"):
        open_page(in_memory, name)
    assert reported(in_memory).notes == []
    erase(in_memory.trial, ["bob"])
    report = reported(in_memory)
    assert report.offers[0].draws == 1
    assert "Erased: 1 account. Any draws of theirs are gone" in render(report)


def test_with_arms_the_answer_speaks_of_both(open_in_memory):
    arms = {"free": {"scheme": "open"}, "reward": {}}
    in_memory = with_offers(open_in_memory, {"triple": TRIPLE}, arms=arms)
    for number in range(8):
        open_page(in_memory, f"p{number}")
    report = reported(in_memory)
    of_arms, of_offer = report.answer
    assert "reward against free" in of_arms
    assert "too few draws" in of_offer
    assert "early look" in report.warnings[0]
    assert "The draws of all arms are taken together" in render(report)
