from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import select

from phone_sim import cheats
from phone_sim.population import populate
from provider.review.trust import review_trust
from provider.settings.sections import ReviewSettings, Settings
from provider.store.schema import fingerprints, trust
from tests.support.in_memory import NOON, reading, walk
from tests.support.trust_trials import HOUR_S, cheats_on, discounts, play, send_hour

HOURS = range(NOON, NOON + 7 * HOUR_S, HOUR_S)
WALKER = replace(populate(2, 1)[1], keenness=1.0, upload_s=300)


def review(counter, settings=None):
    review_trust(counter.trial.database, settings or counter.trial.settings, counter.now)
    return discounts(counter.trial)


def stored(counter):
    with counter.trial.database.read() as connection:
        return [sorted(connection.execute(select(table))) for table in (trust, fingerprints)]


def test_cheats_earn_under_a_quarter_while_their_victim_and_a_friend_keep_all(counter):
    made = cheats_on(WALKER, NOON)
    del made["random-walk"]
    honest = [WALKER, cheats.Companion("friend", WALKER)]
    everyone = [*honest, *made.values()]
    play(counter, everyone, HOURS[:4])
    accounts = play(counter, everyone, HOURS[4:])
    named = {"stuck": "stuck", "white-noise": "random", "own-replay": "replay"}
    named |= dict.fromkeys(("teleporter", "speeder"), "travel")
    for kind, cheat in made.items():
        assert named.get(kind, "copy") in accounts[cheat.name].kinds, kind
        assert accounts[cheat.name].bits < 0.25 * accounts[WALKER.name].bits, kind
    assert not any(accounts[person.name].kinds for person in honest)


@pytest.mark.parametrize("invented", [False, True])
def test_levels_must_follow_the_witnesses_but_for_an_offset_and_a_lone_event(counter, invented):
    rng = np.random.default_rng(0)
    truth = rng.normal(60, 6, 110)
    mine = 60 + rng.normal(0, 1, 110).cumsum() if invented else truth + 15
    mine[50] += 35
    for user, levels in (("a", truth), ("b", truth - 5), ("me", mine)):
        heard = (levels + rng.normal(0, 2, 110)).tolist()
        ride = [reading(NOON + 15 * n, 150 * n, laeq_db=db) for n, db in enumerate(heard)]
        counter.upload(user, ride)
    counter.close()
    assert review(counter) == ({"me": ["disagreement"]} if invented else {})


def test_a_dead_microphone_earns_again_once_mended(counter):
    node = cheats.StuckMicrophone("node", populate(3, 1)[2], mended_at=HOURS[2])
    bits = [play(counter, [node], [hour])["node"].bits for hour in HOURS[:4]]
    assert [each > 0 for each in bits] == [True, False, False, True]


def test_a_quiet_room_and_a_car_are_honest(counter):
    levels = (60 + np.random.default_rng(0).normal(0, 0.5, 900).cumsum()).tolist()
    counter.upload("room", walk(NOON, 1700, speed=0, laeq_db=31))
    counter.upload("car", [reading(NOON + n, 36 * n, laeq_db=db) for n, db in enumerate(levels)])
    counter.close()
    assert review(counter) == {}


def test_the_demos_coarsest_readings_are_not_discounted(counter):
    accounts = play(counter, populate(20, 0, reading_s=60), HOURS[:4])
    assert len(accounts) > 10
    assert not any(account.kinds for account in accounts.values())


def test_missed_reviews_are_caught_up_and_a_second_changes_nothing(open_counter):
    people = [WALKER, cheats.Copy("copy", WALKER, delay_s=HOUR_S)]
    prompt, late = open_counter(), open_counter()
    play(prompt, people, HOURS[:3])
    for hour in HOURS[:3]:
        send_hour(late, people, hour)
        late.close()
    for _ in range(2):
        assert review(late) == {"copy": ["copy"]}
        assert stored(late) == stored(prompt)


def test_turning_trust_off_clears_every_discount(counter):
    counter.upload("dead", walk(NOON, 700))
    counter.close()
    assert review(counter) == {"dead": ["stuck"]}
    assert review(counter, Settings(review=ReviewSettings(trust=False))) == {}
    assert stored(counter) == [[], []]
