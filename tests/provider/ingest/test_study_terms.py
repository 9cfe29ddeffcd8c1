import pytest

from hubbub.recordings.fields import Hints
from provider.close.audit import audit
from provider.people.enrolment import Roster
from provider.records.importing import import_file
from provider.rules.rewards.cost import Profile
from tests.support.in_memory import NOON, reading, walk

DAY = 86400
START = NOON + DAY // 2
STUDY = {
    "starts": "2026-12-22",
    "ends": "2026-12-25",
    "follow_up_days": 2,
    "area": [4.8, 45.7, 4.9, 45.8],
}


@pytest.fixture
def study(open_in_memory):
    return open_in_memory(
        study=STUDY, quota={"scheme": "ea", "total": "fixed", "half_life_s": 604800}
    )


def test_each_kind_of_account_is_refused_by_the_terms_that_bind_it(study):
    study.enrol("pi", device="node")
    Roster(study.trial).enrol({"me": Profile()}, as_tests=True)

    def outcomes(moment, **fields):
        study.now = moment + 1
        receipts = (study.upload(name, [reading(moment, **fields)]) for name in ("ada", "pi", "me"))
        return [next(iter(each["rejected"]), each["accepted"]) for each in receipts]

    assert outcomes(START - 10) == ["before_start", "before_start", 1]
    assert outcomes(START) == [1, 1, 1]
    assert outcomes(START + 9, lat=-33.9, lon=151.2) == ["outside_area"] * 3
    assert outcomes(START + 2 * DAY - 1) == [1, 1, 1]
    assert outcomes(START + 2 * DAY) == ["after_follow_up", 1, 1]
    assert outcomes(START + 4 * DAY) == ["after_end", "after_end", 1]
    assert study.metric("readings_total", outcome="outside_area") == 3
    late = study.upload("ada", [reading(START + DAY), reading(START + 3 * DAY)])
    assert (late["accepted"], list(late["notes"])) == (1, ["after_follow_up"])


def test_an_import_is_bound_by_the_area_alone(study, tmp_path):
    path = tmp_path / "old.csv"
    rows = [
        "user,time,lat,lon,laeq_db",
        "a,1700000000,45.75,4.83,60",
        "b,1700000000,-33.9,151.2,60",
    ]
    path.write_text("\n".join(rows))
    report = import_file(study.trial, path, Hints())
    assert (report.accepted, report.rejected, report.users) == (1, {"outside_area": 1}, ["a"])


def test_whoever_has_finished_spends_their_last_quota_and_leaves_the_market(study):
    study.demand("ada", 120, standing=True)
    study.close(slots=12 + 47)
    study.now += 1800
    study.upload("ada", walk(study.now - 60, 60))
    study.upload("bob", walk(study.now - 60, 60))
    assert study.close()["ada"]["quota_s"] == 120
    replies = study.spend("ada")
    assert [each.get("reason", each["source"]) for each in replies] == [
        "quota",
        "quota",
        "finished",
    ]
    assert study.close().keys() == {"bob"}
    with study.trial.database.read() as connection:
        assert audit(connection).difference is None
