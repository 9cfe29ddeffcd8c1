import numpy as np

from hubbub.protocol.messages import Hint
from phone_sim.responder import MapLook, PhonePage, Responder, Trip

PAGE = PhonePage(
    time=0,
    earns=True,
    balance_s=0,
    points=2,
    walk_points=2,
    walk_s=60,
    hints=[Hint(h3="0", lat=45.76, lon=4.84, bits=1)],
    factor=1,
)


def someone(elasticity=1, seed=0):
    return Responder(elasticity, np.random.default_rng(seed))


def walk_after(balances):
    person = someone()
    for points, balance_s in zip((1, 3, 9), balances, strict=True):
        person.stays(PAGE._replace(points=points, balance_s=balance_s), MapLook(60, 60, 60))
    return person.measure(PAGE, Trip(100)).length_s


def test_walks_follow_how_time_was_seen_to_follow_points():
    rising, flat, falling = map(walk_after, [(50, 150, 250), (150, 150, 150), (250, 150, 50)])
    assert rising > 130 > 105 > flat > 95 > 80 > falling


def test_an_offer_lengthens_a_walk_unless_measuring_earns_nothing():
    def length_s(**shown):
        return someone().measure(PAGE._replace(**shown), Trip(100)).length_s

    assert length_s(factor=3) > length_s() > length_s(factor=3, earns=False) == 100


def test_only_those_who_respond_set_out_unplanned_or_leave_when_refused():
    def counts(elasticity, got_s):
        crowd = [someone(elasticity, seed) for seed in range(300)]
        trips = [each.measure(PAGE, Trip(0)) for each in crowd]
        leave = sum(not each.stays(PAGE, MapLook(300, got_s, 0)) for each in crowd)
        return sum(t.length_s > 0 for t in trips), sum(bool(t.towards) for t in trips), leave

    assert counts(0, got_s=0) == (0, 0, 0)
    assert all(counts(2, got_s=0))
    assert counts(2, got_s=60)[2] == 0
