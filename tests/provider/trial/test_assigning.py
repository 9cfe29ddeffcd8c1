import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, islice

import pytest
from sqlalchemy import text

from hubbub.errors import InputError
from hubbub.protocol import topics
from provider.brokers.connection import Incoming
from provider.doctor.broker import probe_accounts
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.rules.rewards.cost import Profile
from provider.rules.study.assignment import arms_in_order
from provider.settings import file
from provider.store.people import users
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider
from tests.support.trials.lived_trials import audited, rows_of
from tests.support.trials.studies import ARMS, arms_of, enrol_by_arm, rewrite

EVEN = {"a": 1, "b": 1}


def order(count, seed="s", weights=EVEN, design=1, first=0):
    return list(islice(arms_in_order(seed, weights, design, first), count))


def test_the_order_never_changes_between_releases():
    assert "".join(order(24)) == "baaabbabbaabbaaabbbababa"


def test_blocks_keep_the_arms_level_and_vary_in_size():
    lead = list(accumulate(1 if arm == "a" else -1 for arm in order(3000)))
    assert {abs(each) for each in lead} == {0, 1, 2, 3}
    assert Counter(order(3000, weights={"a": 2, "b": 1}))["a"] == pytest.approx(2000, abs=2)


def test_each_place_is_a_fair_draw_and_can_be_found_alone():
    for place in (0, 1, 7):
        drawn = [order(1, seed=str(seed), first=place)[0] for seed in range(1000)]
        assert 450 < drawn.count("a") < 550
    assert order(40)[17:] == order(23, first=17) != order(23, first=17, design=2)
    assert order(1000) == [order(1, first=place)[0] for place in range(1000)]


def test_a_given_seed_repeats_the_arms_and_a_secret_one_does_not(open_in_memory):
    def arms(**study):
        return enrol_by_arm(open_in_memory(arms=ARMS, study=study), 30)

    assert arms(seed=7) == arms(seed="7") != arms(seed=8)
    assert arms() != arms()


def test_nodes_tests_probes_and_imported_devices_are_in_no_arm(open_in_memory):
    in_memory = open_in_memory(arms=ARMS)
    trial = in_memory.trial
    in_memory.enrol("pi", device="node")
    Roster(trial).enrol({"mine": Profile()}, as_tests=True)
    with trial.database.write() as connection:
        users.add(connection, {"imported": (Profile(), None)})
    with probe_accounts(trial):
        in_memory.enrol("ann")
        assert [name for name, arm in arms_of(trial).items() if arm] == ["ann"]
    assert audited(trial).difference is None


def test_an_arm_outlasts_a_new_password_a_revoke_and_an_erasure(open_in_memory):
    trial = (in_memory := open_in_memory(arms=ARMS)).trial
    enrol_by_arm(in_memory, 6)
    before = arms_of(trial)
    Roster(trial).revoke(before)
    Roster(trial).reissue(before)
    in_memory.enrol("p1", device="node")
    assert arms_of(trial) == before
    erase(trial, ["p0"])
    assert audited(trial).difference is None


@pytest.mark.both_stores
def test_strangers_on_several_providers_each_take_one_place(open_in_memory):
    first = open_in_memory(arms=ARMS, broker={"url": "mqtt://127.0.0.1:1"})

    def greet(letter):
        provider = InMemoryProvider(first.trial)
        ping = json.dumps({"id": "p", "readings": []}).encode()
        for number in range(10):
            sent = [Incoming(topics.up(f"{letter}{number}", "readings"), ping)]
            assert provider.transactions.handle(sent, provider.now)[0].topic.endswith("receipt")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(greet, "xyz"))
    counts = Counter(arms_of(first.trial).values())
    assert counts.keys() == ARMS.keys()
    assert min(counts.values()) >= 14
    assert audited(first.trial).difference is None


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"arms": {"control": {}}}, r"\[arms.reward\] is missing, but \d people are in it"),
        ({"arms": {"control": {}, "prize": {}}}, "cannot be removed or renamed"),
        ({"arms": {}}, "cannot be removed or renamed"),
        ({"study": {"seed": "another"}}, "study.seed is not the one"),
    ],
)
def test_a_change_that_would_undo_an_assignment_is_refused(open_in_memory, change, said):
    trial = (in_memory := open_in_memory(arms=ARMS, study={"seed": "hush"})).trial
    enrol_by_arm(in_memory, 12)
    before = rows_of(trial)
    rewrite(trial.folder, **change)
    with pytest.raises(InputError, match=said) as refusal, Trial.open(trial.folder):
        pass
    assert "hush" not in str(refusal.value)
    assert rows_of(trial) == before


def test_anything_may_change_while_nobody_is_assigned(open_in_memory):
    folder = open_in_memory(arms=ARMS).trial.folder
    rewrite(folder, arms={"a": {}, "b": {}}, study={"seed": "s"})
    with Trial.open(folder) as trial:
        enrol_by_arm(InMemoryProvider(trial), 9)
        assert list(arms_of(trial).values()) == order(9, design=2)


def test_a_new_arm_takes_newcomers_only_whatever_an_older_provider_does(open_in_memory):
    older = open_in_memory(arms=ARMS)
    enrol_by_arm(older, 6)
    before = arms_of(older.trial)
    rewrite(older.trial.folder, arms=ARMS | {"third": {"scheme": "idf", "weight": 2}})
    with Trial.open(older.trial.folder) as trial:
        Roster(trial).enrol({"q": Profile()})
        for number in range(23):
            older.enrol(f"q{number}")
            older.demand(f"q{number}", 60, standing=True)
        older.close()
        newer = InMemoryProvider(trial, older.now)
        schemes = Counter(quota["scheme"] for quota in newer.close().values())
        assert before.items() <= arms_of(trial).items()
        assert 8 <= schemes["idf"] <= 15
        assert audited(trial).difference is None


def test_arms_added_to_a_running_trial_leave_out_those_who_have_begun(in_memory):
    in_memory.demand("pilot", 60, standing=True)
    in_memory.enrol("waiting")
    in_memory.close()
    rewrite(in_memory.trial.folder, arms=ARMS)
    with Trial.open(in_memory.trial.folder) as trial:
        later = InMemoryProvider(trial, in_memory.now)
        assert later.request("waiting")["source"] != "denied"
        assert later.close().keys() == {"pilot"}
        assert arms_of(trial) in [{"pilot": None, "waiting": arm} for arm in ARMS]
        assert audited(trial).difference is None


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("UPDATE users SET arm = 'reward' WHERE arm = 'control'", "but was drawn as control"),
        ("UPDATE users SET arm = '' WHERE name = 'p3'", "p3's arm is stored as none"),
        ("UPDATE users SET arm = 'other' WHERE name = 'p3'", "p3's arm is stored as other"),
        ("DELETE FROM assignments WHERE place = 2", "place 2 of design 1 is missing"),
        ("UPDATE designs SET seed = 'another'", "but was drawn as"),
        ("DELETE FROM designs", "design 1, which is not stored"),
    ],
)
def test_the_audit_draws_the_arms_again(open_in_memory, change, said):
    trial = (in_memory := open_in_memory(arms=ARMS, study={"seed": 1})).trial
    enrol_by_arm(in_memory, 12)
    with trial.database.write() as connection:
        connection.execute(text(change))
    assert said in audited(trial).difference


@pytest.mark.parametrize(
    ("arms", "said"),
    [
        ({"a": {"shceme": "ea"}}, "did you mean arms.a.scheme?"),
        ({"a": {"scheme": "opne"}}, "arms.a.scheme: a scheme is one of .*did you mean open"),
        ({"a": {"alpha": 5}}, "arms.a.alpha must be a number above 0"),
        ({"a": {"weight": 0}}, "arms.a.weight must be a number above 0"),
        ({"a": {"weight": True}}, "arms.a.weight must be a number above 0"),
        ({"a": {"weight": 0.33}, "b": {"weight": 0.67}}, "ratio 33:67"),
        ({"a": {"cost_share": 0.25}}, 'arms.a.total cannot be "qos"'),
        ({"a": {"half_life_s": 168}}, "arms.a.half_life_s is in seconds"),
        ({"=SUM(A1)": {}}, "an arm's name is"),
        ({"a": {}, "A": {}}, "differ only in case"),
        ({"scheme": "open"}, "each arm is a section of its own"),
        ([{"scheme": "open"}], "each arm is a section of its own"),
    ],
)
def test_a_bad_arm_is_named(arms, said):
    with pytest.raises(InputError, match=said):
        file.build({"arms": arms})
