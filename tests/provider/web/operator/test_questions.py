import numpy as np

from phone_sim.volunteers import recruit
from provider.rules.study import lookalikes
from provider.web.operator import questions
from tests.support.in_memory import NOON, walk
from tests.support.trials.studies import ARMS


def test_five_accounts_on_one_walk_are_asked_about_and_a_couple_is_not(open_in_memory):
    in_memory, rng = open_in_memory(), np.random.default_rng(0)
    start = in_memory.now - 1000
    for name, north_m in (*((f"five{n}", 0) for n in range(5)), ("he", 5000), ("she", 5000)):
        in_memory.now += 200
        in_memory.upload(name, walk(start, 600, north_m + rng.normal(0, 10)))
    in_memory.upload("later", walk(in_memory.now - 600, 600))
    (asked,) = questions.find(in_memory.trial)
    assert asked.what.startswith("5 accounts walk together")
    assert asked.names == [f"five{n}" for n in range(5)]


def test_a_burst_is_no_question_once_its_people_measure_apart(open_in_memory):
    in_memory, names = open_in_memory(arms=ARMS), [f"p{n}" for n in range(12)]
    assert questions.find(in_memory.trial) == []
    for name in names:
        in_memory.request(name)
    assert len(questions.find(in_memory.trial)) == 1
    for number, name in enumerate(names):
        in_memory.upload(name, walk(in_memory.now - 30, 30, 1000 * number))
    assert questions.find(in_memory.trial) == []


def test_steady_joining_is_no_burst_at_any_rate():
    crowd = [each.diary.joins_at for each in recruit(100, 1, NOON)]
    assert lookalikes.bursts(np.array(crowd)) == []
    assert lookalikes.bursts(np.random.default_rng(0).uniform(0, 86_400, 5000)) == []
