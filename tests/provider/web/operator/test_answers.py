"""The counts, trends and problems that the operator's page shows."""

import pytest

from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.rules.rewards.cost import Profile
from provider.store import schema
from provider.store.people import users
from provider.store.study.days import count_closed_slots
from provider.web.operator import history, overview, people
from provider.web.operator.overview import slow_to_find
from tests.support.in_memory import NOON, walk
from tests.support.trials.studies import ARMS, enrol_by_arm
from tests.support.trials.web_trials import by_hand

DAY_S = 86_400

IN_THE_PAST = {"start": NOON + 1800}


def summary(in_memory, is_ready=True):
    with by_hand(in_memory):
        pass
    return overview.summary(in_memory.trial, overview.Nothing(), lambda: is_ready)


def problems(in_memory, **options):
    found = summary(in_memory, **options)["problems"]
    return " ".join(each.what for each in found if "disk" not in each.what)


def measure(in_memory, name, seconds=60, north_m=0):
    assert in_memory.upload(name, walk(in_memory.now - seconds, seconds, north_m))["accepted"]


@pytest.mark.both_stores
def test_each_account_is_counted_for_what_it_is(in_memory):
    trial = in_memory.trial
    in_memory.enrol("roof", device="node")
    in_memory.enrol("invited")
    with by_hand(in_memory):
        measure(in_memory, "quiet")
        in_memory.demand("quiet", 600, standing=True)
        in_memory.close(8 * 24)
        for name in ("sleeper", "roof", "mine", "revoked", "erased"):
            measure(in_memory, name)
        in_memory.request("looker")
        in_memory.close(12)
    with trial.database.write() as connection:
        users.mark_as_test(connection, users.named(connection, ["mine"])["mine"].id)
        users.add(connection, {"old-meter": (Profile(), None)})
        old = users.named(connection, ["old-meter"])["old-meter"]
        tail = dict.fromkeys(schema.tails.c.keys(), 0) | {"user_id": old.id}
        connection.execute(schema.tails.insert(), tail)
    Roster(trial).revoke(["revoked"])
    erase(trial, ["erased"])

    groups = {"measuring": "sleeper", "looking": "looker", "silent": "quiet", "never": "invited"}
    groups |= {"node": "roof", "test": "mine", "imported": "old-meter", "revoked": "revoked"}
    others = {"all": 8, "active": 2, "joined": 5, "left": 2}
    others |= dict.fromkeys(("finished", "refused", "doubted", "discounted"), 0)
    assert summary(in_memory)["people"] == dict.fromkeys(groups, 1) | others
    for group, name in groups.items():
        [row] = people.listing(trial, people.PeopleWanted(group=group))["people"]
        assert row["name"] == name
        assert (row["last_seen"] is None) == (group in ("never", "imported"))
    newest, lived, *_ = history.list_slots(trial, history.SlotsWanted())["slots"]
    assert (newest["measuring"], newest["looking"], newest["fairness"]) == (0, 0, None)
    assert newest["participants"] > 0
    assert lived["looking"] == 1


@pytest.mark.both_stores
def test_people_go_quiet_only_within_the_study_and_finish_at_a_local_midnight(open_in_memory):
    study = {"starts": "2026-12-30", "ends": "2027-01-10", "follow_up_days": 10}
    in_memory = open_in_memory(study=study, clock={"time_zone": "Asia/Kolkata"})
    trial, start = in_memory.trial, NOON + 8 * DAY_S + 6.5 * 3600
    in_memory.enrol("roof", device="node")
    for name in ("early", "roof"):
        in_memory.demand(name, 60)
    in_memory.now = start + 5 * DAY_S + 3600
    measure(in_memory, "late")

    def statuses(moment):
        trial.now = lambda: moment
        return [row["status"] for row in people.listing(trial, people.PeopleWanted())["people"]]

    assert statuses(start + 7 * DAY_S - 1) == ["looking", "measuring", "node"]
    assert statuses(start + 10 * DAY_S - 1) == ["silent", "measuring", "node"]
    assert statuses(start + 10 * DAY_S) == ["finished", "measuring", "node"]
    assert statuses(start + 12 * DAY_S) == ["finished", "finished", "node"]
    assert sum(history.list_days(trial, history.DaysWanted())["series"][0]["measured_s"]) == 60


@pytest.mark.both_stores
def test_days_are_local_by_arm_and_the_same_before_and_after_a_review(open_in_memory):
    in_memory = open_in_memory(arms=ARMS, clock={"time_zone": "Asia/Kolkata"})
    trial, arms = in_memory.trial, enrol_by_arm(in_memory, 8)
    in_memory.enrol("roof", device="node")
    (free, *_), (first, second, *_) = arms["control"], arms["reward"]
    with by_hand(in_memory):
        for name, seconds in ((first, 100), (second, 50), ("roof", 300)):
            measure(in_memory, name, seconds)
        in_memory.close(7)  # 00:30 there
        measure(in_memory, first, 20)
        in_memory.request(free)
        in_memory.close()
        measure(in_memory, first, 10)

    for _ in range(2):
        days = history.list_days(trial, history.DaysWanted())
        assert list(map(str, days["dates"])) == ["2026-12-21", "2026-12-22"]
        control, reward = days["series"]
        assert (control["arm"], control["joined"], control["measuring"]) == (
            "control",
            [0, 1],
            [0, 0],
        )
        assert control["map_s"] == [0, 60]
        assert (reward["joined"], reward["measuring"]) == ([2, 0], [2, 1])
        assert reward["measured_s"] == [150, 30]
        [row] = people.listing(trial, people.PeopleWanted(search=first))["people"]
        own = people.details(trial, people.Named(first))["days"]
        assert row["daily_s"][-2:] == [day["measured_s"] for day in own] == [100, 30]
        count_closed_slots(trial.database, trial.settings, in_memory.now)

    trial.skip_clock(NOON + 28 * DAY_S)
    latest, earlier = (history.list_days(trial, history.DaysWanted(page=page)) for page in (1, 2))
    assert (len(latest["dates"]), earlier["series"][1]["measured_s"]) == (28, [150])


@pytest.mark.both_stores
def test_each_arm_has_its_own_slots_and_tanks(open_in_memory):
    in_memory = open_in_memory(arms=ARMS)
    trial, arms = in_memory.trial, enrol_by_arm(in_memory, 8)
    for place, name in enumerate([arms["control"][0], *arms["reward"][:2]]):
        measure(in_memory, name, north_m=500 * place)
        in_memory.demand(name, 600)
    in_memory.close()

    def shown(arm):
        now, before = history.list_slots(trial, history.SlotsWanted(arm=arm))["slots"]
        return before["measuring"], now["declared_s"], now["is_free"], now["fairness"] is None

    assert shown("reward") == (2, 1200, False, False)
    assert shown("control") == (1, 600, True, True)
    assert shown("") == (0, 0, False, True)
    assert shown(None)[:2] == (3, 1800)
    assert "2 users asked" in history.tanks(
        trial, history.TanksWanted(start=NOON + 3600, arm="reward")
    )


@pytest.mark.both_stores
def test_problems_are_named_and_a_night_is_none(open_in_memory):
    in_memory = open_in_memory(clock=IN_THE_PAST)
    in_memory.enrol("roof", device="node")
    measure(in_memory, "roof")
    in_memory.close(12)
    assert problems(in_memory) == ""
    assert "takes no readings" in problems(in_memory, is_ready=False)
    in_memory.now += 2 * DAY_S
    found = problems(in_memory)
    for words in ("overdue", "No reading has come for 2 days", "1 node"):
        assert words in found


@pytest.mark.parametrize(("scheme", "is_named"), [("itf", True), ("ea", False)])
def test_an_arm_in_which_effort_should_pay_and_does_not_is_named(open_in_memory, scheme, is_named):
    ample = {"scheme": scheme, "total": "fixed"}
    in_memory = open_in_memory(arms={"control": ARMS["control"], "ample": ample}, clock=IN_THE_PAST)
    by_arm = enrol_by_arm(in_memory, 6)
    ample_user = by_arm["ample"][0]
    for names in by_arm.values():
        measure(in_memory, names[0])
        in_memory.demand(names[0], 60)
    in_memory.close()
    assert slow_to_find(in_memory.trial) == []
    for _ in range(24):
        measure(in_memory, ample_user)
        in_memory.demand(ample_user, 60)
        in_memory.close()
    said = [each.what[:28] for each in slow_to_find(in_memory.trial)]
    assert said == ["In the arm ample, for a day,"] * is_named


def test_a_trial_that_is_not_on_the_machines_time_is_a_fault(in_memory):
    in_memory.now += 4000 * DAY_S
    assert "so readings are misdated" in problems(in_memory)
