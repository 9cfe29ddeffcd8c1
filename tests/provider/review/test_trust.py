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
from tests.support.trials.trust_trials import HOUR_S, cheats_on, discounts, play, send_hour

HOURS = range(NOON, NOON + 7 * HOUR_S, HOUR_S)
WALKER = replace(populate(2, 1)[1], keenness=1.0, upload_s=300)


def review(in_memory, settings=None):
    review_trust(in_memory.trial.database, settings or in_memory.trial.settings, in_memory.now)
    return discounts(in_memory.trial)


def stored(in_memory):
    with in_memory.trial.database.read() as connection:
        return [sorted(connection.execute(select(table))) for table in (trust, fingerprints)]


def test_cheats_earn_under_a_quarter_while_their_victim_and_a_friend_keep_all(in_memory):
    made = cheats_on(WALKER, NOON)
    del made["random-walk"]
    honest = [WALKER, cheats.Companion("friend", WALKER)]
    everyone = [*honest, *made.values()]
    play(in_memory, everyone, HOURS[:4])
    accounts = play(in_memory, everyone, HOURS[4:])
    named = {"stuck": "stuck", "white-noise": "random", "own-replay": "replay"}
    named |= dict.fromkeys(("teleporter", "speeder"), "travel")
    for kind, cheat in made.items():
        assert named.get(kind, "copy") in accounts[cheat.name].kinds, kind
        assert accounts[cheat.name].bits < 0.25 * accounts[WALKER.name].bits, kind
    assert not any(accounts[person.name].kinds for person in honest)


@pytest.mark.parametrize("invented", [False, True])
def test_levels_must_follow_the_witnesses_but_for_an_offset_and_a_lone_event(in_memory, invented):
    rng = np.random.default_rng(0)
    truth = rng.normal(60, 6, 110)
    mine = 60 + rng.normal(0, 1, 110).cumsum() if invented else truth + 15
    mine[50] += 35
    for user, levels in (("a", truth), ("b", truth - 5), ("me", mine)):
        heard = (levels + rng.normal(0, 2, 110)).tolist()
        ride = [reading(NOON + 15 * n, 150 * n, laeq_db=db) for n, db in enumerate(heard)]
        in_memory.upload(user, ride)
    in_memory.close()
    assert review(in_memory) == ({"me": ["disagreement"]} if invented else {})


def test_a_dead_microphone_earns_again_once_mended(in_memory):
    node = cheats.StuckMicrophone("node", populate(3, 1)[2], mended_at=HOURS[2])
    bits = [play(in_memory, [node], [hour])["node"].bits for hour in HOURS[:4]]
    assert [each > 0 for each in bits] == [True, False, False, True]


def test_a_quiet_room_and_a_car_are_honest(in_memory):
    levels = (60 + np.random.default_rng(0).normal(0, 0.5, 900).cumsum()).tolist()
    in_memory.upload("room", walk(NOON, 1700, speed=0, laeq_db=31))
    in_memory.upload("car", [reading(NOON + n, 36 * n, laeq_db=db) for n, db in enumerate(levels)])
    in_memory.close()
    assert review(in_memory) == {}


@pytest.mark.parametrize("recurring_leaps", [False, True])
def test_leaps_that_recur_in_short_outings_count_but_one_bad_spell_does_not(
    open_in_memory, recurring_leaps
):
    in_memory = open_in_memory(review={"recurring_leaps": recurring_leaps})

    def outing(user, *norths_m):
        for part, north_m in enumerate(norths_m):
            start = in_memory.now - 600 + 26 * part
            in_memory.upload(user, walk(start, 20, north_m, laeq_db=60 + 3 * part))

    outing("unlucky", 0, 500, 0, 500, 0)
    found = []
    for _ in range(3):
        outing("teleporter", 0, 500)
        in_memory.close()
        found.append(review(in_memory))
        in_memory.now += 1800
        outing("unlucky", 0)
    assert found == [{}, {}, {"teleporter": ["travel"]} if recurring_leaps else {}]


def test_the_demos_coarsest_readings_are_not_discounted(in_memory):
    accounts = play(in_memory, populate(20, 0, reading_s=60), HOURS[:4])
    assert len(accounts) > 10
    assert not any(account.kinds for account in accounts.values())


def test_missed_reviews_are_caught_up_and_a_second_changes_nothing(open_in_memory):
    people = [WALKER, cheats.Copy("copy", WALKER, delay_s=HOUR_S)]
    prompt, late = open_in_memory(), open_in_memory()
    play(prompt, people, HOURS[:3])
    for hour in HOURS[:3]:
        send_hour(late, people, hour)
        late.close()
    for _ in range(2):
        assert review(late) == {"copy": ["copy"]}
        assert stored(late) == stored(prompt)


def test_turning_trust_off_clears_every_discount(in_memory):
    in_memory.upload("dead", walk(NOON, 700))
    in_memory.close()
    assert review(in_memory) == {"dead": ["stuck"]}
    assert review(in_memory, Settings(review=ReviewSettings(trust=False))) == {}
    assert stored(in_memory) == [[], []]
