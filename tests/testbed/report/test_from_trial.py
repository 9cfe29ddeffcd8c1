import csv
import json

import pytest

from hubbub.errors import InputError
from hubbub.tables.reading import Layout
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.rules.rewards.cost import Profile
from provider.trial.folder import Trial
from testbed.commands.export import Subject, export
from testbed.report.analysis import analyse
from testbed.report.from_trial import gather
from testbed.report.model import AnalysisPlan
from testbed.report.page import render
from testbed.report.tables import read_days
from tests.support.in_memory import InMemoryProvider, walk
from tests.support.servers.served import hubbub_json
from tests.support.trials.studies import enrol_by_arm, rewrite

ARMS = {"reward": {"scheme": "itf-ccp"}, "free": {"scheme": "open"}}


def reported(in_memory, **asked):
    return analyse(*gather(in_memory.trial, in_memory.now, AnalysisPlan(**asked)))


@pytest.fixture
def lived(open_in_memory):
    """Four days. In each arm one never comes, one only looks, and the rest walk at once."""
    in_memory = open_in_memory(arms=ARMS, study={"seed": 1, "follow_up_days": 3})
    names = enrol_by_arm(in_memory, 16)
    in_memory.enrol("pi", device="node")
    Roster(in_memory.trial).enrol({"tester": Profile()}, as_tests=True)
    for name in ("pi", "tester"):
        in_memory.upload(name, walk(in_memory.now - 50, 40))
    for arm, (_, looker, *walkers) in names.items():
        in_memory.request(looker)
        for name in walkers:
            in_memory.upload(name, walk(in_memory.now - 100, 60 if arm == "reward" else 20))
    in_memory.close(48)
    in_memory.upload(names["free"][2], walk(in_memory.now - 100, 7))
    assert "early look" in reported(in_memory).warnings[0]
    in_memory.close(24)
    in_memory.upload(names["free"][2], walk(in_memory.now - 100, 9))
    return in_memory, names


def test_the_export_has_every_day_of_the_follow_up_and_gives_the_trials_report(lived, tmp_path):
    in_memory, names = lived
    folder, out = in_memory.trial.folder, tmp_path / "days.csv"
    export(Subject.DAYS, folder, out=out)
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert {row["user"] for row in rows} == {name for arm in names.values() for name in arm[1:]}
    assert len(rows) == 14 * 3
    own = [row for row in rows if row["user"] == names["free"][2]]
    assert [(row["arm"], row["day"], row["date"], float(row["measured_s"])) for row in own] == [
        ("free", "0", "2026-12-21", 20),
        ("free", "1", "2026-12-22", 0),
        ("free", "2", "2026-12-23", 7),
    ]
    (resource,) = json.loads((tmp_path / "datapackage.json").read_text())["resources"]
    assert resource["path"] == "days.csv"
    assert [field["name"] for field in resource["schema"]["fields"]] == list(rows[0])

    table = read_days(out, Layout())
    from_table = analyse(table.days, AnalysisPlan(arms=table.schemes))
    assert from_table.effects == reported(in_memory).effects
    report = hubbub_json("report", "--dir", folder, "--out", tmp_path / "report.html")
    first = report["effects"][0]
    assert (first["arm"], first["against"], first["p"]) == (
        "reward",
        "free",
        from_table.effects[0].p,
    )
    assert first["estimate"] == pytest.approx(3, rel=0.1)

    (tmp_path / "datapackage.json").write_text('{"name": "mine"}')
    with pytest.raises(InputError, match="is not Hubbub's"):
        export(Subject.DAYS, folder, out=out)
    with pytest.raises(InputError, match="takes no --since"):
        export(Subject.DAYS, folder, since="2026-12-22")


def test_the_flow_counts_everyone_and_changes_are_dated(lived):
    in_memory, names = lived
    assert reported(in_memory).warnings == []
    erase(in_memory.trial, names["reward"][-1:])
    folder = in_memory.trial.folder
    rewrite(folder, arms=ARMS | {"reward": {"scheme": "idf", "welcome_s": 0}})
    with Trial.open(folder) as trial:
        InMemoryProvider(trial, in_memory.now).close()
    rewrite(folder, study={"primary": "retention"})
    with Trial.open(folder) as trial:
        report = analyse(*gather(trial, in_memory.now + 3600, AnalysisPlan(primary="measured")))

    flow = [(a.arm, a.assigned, a.never_came, a.erased, a.analysed) for a in report.arms]
    assert flow == [("free", 8, 1, 0, 7), ("reward", 8, 1, 1, 6)]
    assert [arm.measured_nothing for arm in report.arms] == [1, 1]
    assert report.outside == 2
    assert report.coverage.cells > 0
    assert [(c.date, c.setting, c.before, c.after) for c in report.changes] == [
        ("2026-12-24 13:00 UTC", "arms.reward.scheme", '"itf-ccp"', '"idf"'),
        ("2026-12-24 13:00 UTC", "arms.reward.welcome_s", "300", "0"),
        ("after the last close", "study.primary", '"measured"', '"retention"'),
    ]
    page = render(report)
    for said in ("Erasures differ", "Settings changed", "named retention as its primary outcome"):
        assert said in page


def test_a_trial_with_nobody_or_no_arms_says_so(open_in_memory):
    report = reported(open_in_memory(arms=ARMS))
    assert [effect.p for effect in report.effects] == [None] * 3
    assert "has no data" in render(report)
    with pytest.raises(InputError, match="no arms to compare"):
        reported(open_in_memory())


def test_days_lie_within_the_studys_dates_and_coverage_within_its_area(open_in_memory):
    study = {"starts": "2026-12-22", "ends": "2026-12-23", "area": [4.83, 45.755, 4.835, 45.76]}
    in_memory = open_in_memory(arms=ARMS, study=study)
    in_memory.upload("ada", [])
    assert sum(arm.too_recent for arm in reported(in_memory).arms) == 1
    in_memory.close(48)
    in_memory.upload("ada", walk(in_memory.now - 100, 30))
    assert "early look" in reported(in_memory).warnings[0]
    in_memory.close(72)
    days, _, facts, _ = gather(in_memory.trial, in_memory.now, AnalysisPlan())
    assert [*days.followed_days, *days.day, *days.measured_s] == [2, 1, 30]
    assert (facts.unfinished, facts.notes) == (False, [])
    assert 0 < facts.coverage.cells < facts.coverage.area_cells < 40


def test_the_report_shows_what_each_arm_got(open_in_memory):
    in_memory = open_in_memory(arms=ARMS, study={"seed": 1})
    names = enrol_by_arm(in_memory, 4)
    looker, walker = names["free"][0], names["reward"][0]
    in_memory.demand(walker, 100)
    in_memory.upload(walker, walk(in_memory.now - 100, 60))
    in_memory.close()
    in_memory.request(walker)
    in_memory.request(looker)
    in_memory.close()
    report = reported(in_memory)
    free, reward = (arm.granted for arm in report.arms)
    assert (free.measured_s, free.used_s, reward.measured_s) == (0, 0, 60)
    assert free.other_s == report.arms[0].map_use.total_s > 0
    assert reward.quota_s >= reward.used_s > 0
    assert round(reward.used_s, 3) == report.arms[1].map_use.total_s
    assert "Quota granted for each minute measured" in render(report)
