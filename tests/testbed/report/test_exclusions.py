"""One person takes 24 places from a poster, and measures only where they must earn."""

import shlex

import numpy as np
import pytest
from playwright.sync_api import expect

from hubbub.errors import InputError
from hubbub.tables.reading import Layout
from provider.people import invites
from provider.people.enrolment import Roster, exclude, include
from provider.people.erasure import erase
from provider.people.invites import Applicant, join
from provider.store.study import exclusions
from provider.system.network import free_port
from provider.web.operator import people, questions
from provider.web.operator.sessions import login_link
from testbed.commands.export import Subject, export
from testbed.report.analysis import analyse
from testbed.report.from_trial import gather
from testbed.report.model import AnalysisPlan, Facts
from testbed.report.page import render
from testbed.report.tables import read_days
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.in_memory import walk
from tests.support.servers.served import hubbub
from tests.support.trials.field_trials import field_rules
from tests.support.trials.studies import ARMS, arms_of
from tests.support.trials.web_trials import pages_of

WHY = '=1+1, <b id="planted">one</b> "person"'


def reported(in_memory):
    return analyse(*gather(in_memory.trial, in_memory.now, AnalysisPlan()))


def wait(in_memory, seconds):
    then = in_memory.now + seconds
    while in_memory.transactions.slot.end <= then:
        in_memory.close()
    in_memory.now = then


def scan(in_memory, token):
    (login,) = join(in_memory.trial, [Applicant(token)])
    in_memory.request(login.user)
    return login.user


@pytest.fixture
def study(open_in_memory):
    """The 60 honest people have measured. They come about three minutes apart."""
    in_memory = open_in_memory(
        **field_rules(),
        arms=ARMS,
        study={"seed": 1, "follow_up_days": 1},
        trial={"title": "Quiet <Lyon>"},
        http={"port": free_port(), "tiles_url": ""},
    )
    trial, rng = in_memory.trial, np.random.default_rng(3)
    trial.now = lambda: in_memory.now
    token = invites.make(trial, places=100).token
    for _ in range(60):
        wait(in_memory, rng.exponential(180))
        seconds = min(int(rng.lognormal(3, 1)) + 1, 300)
        readings = walk(in_memory.now - seconds, seconds, rng.uniform(0, 3000))
        in_memory.upload(scan(in_memory, token), readings)
    wait(in_memory, 600)
    return in_memory, token


def take_places(in_memory, token):
    return sorted(wait(in_memory, 20) or scan(in_memory, token) for _ in range(24))


def measure_where_it_pays(in_memory, names):
    wait(in_memory, 900)
    arms = arms_of(in_memory.trial)
    for name in names:
        if arms[name] == "reward":
            in_memory.upload(name, walk(in_memory.now - 600, 600))


def test_the_page_asks_first_and_its_command_gives_the_honest_answer(study, tmp_path):
    in_memory, token = study
    trial, honest = in_memory.trial, reported(in_memory)
    assert questions.find(trial) == []
    assert honest.effects[0].p > 0.05
    names = take_places(in_memory, token)
    assert [each.names for each in questions.find(trial)] == [names]
    measure_where_it_pays(in_memory, names)
    spoilt = reported(in_memory)
    assert spoilt.effects[0].estimate > 2 * honest.effects[0].estimate

    with (
        pages_of(trial, trial.settings.http.port),
        chromium() as browser,
        fresh_page(browser) as page,
    ):
        page.goto(login_link(trial))
        asked = page.locator("#questions")
        for said in ("24 accounts joined in a burst", "one place", "walk together", "arm control"):
            expect(asked).to_contain_text(said)
        page.get_by_role("button", name="They are different people").click()
        expect(asked).to_contain_text("You said yes")
        page.reload()
        page.get_by_role("button", name="Ask again").click()
        command = shlex.split(asked.locator("pre").inner_text())
        assert command[:3] == ["hubbub", "user", "exclude"]
        done = hubbub(*command[1:]).stdout
        assert done.count("(excluded)") == 24
        expect(asked).to_be_hidden(timeout=30_000)

    exclude(trial, names, WHY)
    report = reported(in_memory)
    assert (report.answer, report.effects) == (honest.answer, honest.effects)
    assert report.as_assigned.effects == spoilt.effects[:1]
    assert sum(arm.excluded for arm in report.arms) == 24
    assert [arm.assigned - arm.excluded for arm in report.arms] == [a.analysed for a in honest.arms]
    html = render(report)
    assert html.index("depends on who is counted") < html.index('class="answer"')
    assert "&lt;b id=&#34;planted&#34;&gt;one" in html
    assert "Study report: Quiet &lt;Lyon&gt;" in html

    Roster(trial).revoke(names[:3])
    include(trial, names[:6])
    report = reported(in_memory)
    export(Subject.DAYS, trial.folder, out=tmp_path / "days.csv")
    table = read_days(tmp_path / "days.csv", Layout())
    again = analyse(table.days, AnalysisPlan(arms=table.schemes), Facts(study=table.study))
    for key in ("study", "effects", "as_assigned", "without_doubted", "exclusions"):
        assert getattr(again, key) == getattr(report, key)
    assert [each.why for each in again.exclusions] == [WHY]


def test_revoked_and_discounted_accounts_stay_in_the_answer_and_are_warned_of(study):
    in_memory, token = study
    trial, honest = in_memory.trial, reported(in_memory)
    assert not any("who is counted" in each for each in honest.warnings)
    measure_where_it_pays(in_memory, names := take_places(in_memory, token))
    spoilt = reported(in_memory)
    Roster(trial).revoke(names[:10])
    Roster(trial).overrule(names[10:], set_trust=0)
    Roster(trial).overrule(set(arms_of(trial)) - set(names), set_trust=1)
    report = reported(in_memory)
    assert report.effects == spoilt.effects
    assert report.without_doubted.effects == honest.effects[:1]
    assert "discounted and revoked accounts are left out" in report.warnings[0]
    assert np.sum([(arm.revoked, arm.discounted) for arm in report.arms], 0).tolist() == [10, 14]


@pytest.mark.both_stores
def test_an_erasure_removes_the_reasons_that_could_name_the_person(open_in_memory):
    in_memory = open_in_memory(arms=ARMS)
    trial = in_memory.trial
    for name in ("ann", "bob", "cy", "di"):
        in_memory.enrol(name)
    exclude(trial, ["ann", "bob", "ann"], "Both are Mrs Smith.")
    exclude(trial, ["cy"], "Ann's flatmate")
    exclude(trial, ["di"], "cannot\nwalk")
    for names, why in ((["di", "nobody"], "x"), (["di"], " "), (["di"], "\x1b[2J")):
        with pytest.raises(InputError):
            exclude(trial, names, why)
    erase(trial, ["ann"])
    report = reported(in_memory)
    said = {each.why: sum(each.accounts.values()) for each in report.exclusions}
    assert said == {exclusions.REMOVED: 2, "cannot walk": 1}
    flow = [(arm.assigned, arm.erased, arm.excluded, arm.never_came) for arm in report.arms]
    assert np.sum(flow, 0).tolist() == [4, 1, 3, 0]


def test_a_reading_from_a_wrong_clock_does_not_move_day_0(open_in_memory):
    in_memory = open_in_memory(arms=ARMS, study={"follow_up_days": 14})
    assert in_memory.upload("ada", walk(in_memory.now - 20 * 86_400, 1))["accepted"] == 1
    in_memory.upload("ada", walk(in_memory.now - 600, 600))
    days, *_ = gather(in_memory.trial, in_memory.now, AnalysisPlan())
    assert [*days.followed_days, *days.day, *days.measured_s] == [1, 0, 600]
    assert str(people.details(in_memory.trial, people.Named("ada"))["day_0"]) == "2026-12-21"


def test_a_tables_flags_are_read_as_spreadsheets_save_them(tmp_path):
    path, head = tmp_path / "days.csv", "user,arm,day,measured_s,excluded\n"
    path.write_text(head + "z,,0,1,1\na,x,0,5,TRUE\na,x,1,5,1.0\nb,x,0,5,\nc,x,0,1,no\n")
    (arm,) = analyse(read_days(path, Layout()).days).arms
    assert (arm.excluded, arm.total_s, arm.discounted) == (1, 6, None)
    for rows, error in (("a,x,0,5,maybe\n", "1 or 0"), ("a,x,0,5,1\na,x,1,5,0\n", "rows 2 and 3")):
        path.write_text(head + rows)
        with pytest.raises(InputError, match=error):
            read_days(path, Layout())
