import numpy as np

from phone_sim.population import populate
from phone_sim.reactions import BEHAVIOURS, Model, Reactions


def one_of_each(**model):
    return Reactions(Model(**model), np.arange(4), slot_s=3600)


def test_the_mix_is_dealt_in_proportion_among_those_who_measure():
    people = populate(40, seed=1)
    dealt = [BEHAVIOURS[i] for i in Model({"honest": 3, "leaving": 1}).deal(people, seed=1)]
    assert [dealt.count(name) for name in BEHAVIOURS] == [27, 0, 0, 9, 4]
    assert [d == "free-riding" for d in dealt] == [p.kind == "free-rider" for p in people]


def test_each_behaviour_declares_in_its_own_way():
    declare, each = one_of_each().declare, np.ones(4)
    assert declare(500 * each, 80 * each).tolist() == [500, 1000, 80, 500]
    assert declare(2000 * each, 0 * each).tolist() == [2000, 3600, 2000, 2000]
    assert not declare(0 * each, 80 * each).any()


def test_only_a_run_of_letdowns_after_contributing_makes_a_leaver_go_and_for_good():
    reactions, each = one_of_each(patience_slots=2), np.ones(4)
    for contribution, served_s in ((1, 49), (1, 50), (1, 0), (0, 0)):
        reactions.reflect(contribution * each, 100 * each, served_s * each)
        assert reactions.present.all()
    for served_s in (49, 100):
        reactions.reflect(each, 100 * each, served_s * each)
        assert reactions.present.tolist() == [True, True, True, False]
    assert reactions.declare(500 * each, 0 * each)[3] == 0
