from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hubbub.errors import InputError
from phone_sim.population import populate

START, DAY = 1_797_811_200, 86_400
PEOPLE = populate(10, seed=1)
COMMUTER, WALKER, NODE, FREE_RIDER = PEOPLE[:4]


@pytest.mark.parametrize("person", PEOPLE[:3], ids=lambda person: person.kind)
def test_readings_and_dead_spots_do_not_depend_on_how_time_is_cut_up(person):
    cuts = [START, *np.sort(np.random.default_rng(0).uniform(START, START + DAY, 40)), START + DAY]
    whole = person.readings(START, START + DAY).messages()
    assert len(whole) > 1000
    assert whole == [r for a, b in pairwise(cuts) for r in person.readings(a, b).messages()]
    spots = [spot for a, b in pairwise(cuts) for spot in person.dead_spots(a, b)]
    assert spots == person.dead_spots(START, START + DAY)


def test_a_larger_population_begins_with_the_smaller_and_another_seed_differs():
    def day(person):
        return person.readings(START, START + DAY).messages()

    assert day(populate(2, seed=1)[1]) == day(WALKER) != day(populate(2, seed=2)[1])


def test_each_kind_behaves_as_its_name_says():
    assert len(FREE_RIDER.readings(START, START + DAY)) == 0
    fixed = NODE.readings(START, START + DAY)
    assert (fixed.duration_s.sum(), np.ptp(fixed.lat), np.ptp(fixed.lon)) == (DAY, 0, 0)
    x, y = COMMUTER.place(START + np.array([6.0, 12, 23]) * 3600)
    assert np.allclose(np.c_[x, y], [COMMUTER.home, COMMUTER.work, COMMUTER.home])


def test_people_stay_in_the_city_and_never_leap():
    time = np.arange(START, START + 2 * DAY, 5.0)
    for person in PEOPLE:
        x, y = person.place(time)
        assert np.hypot(np.diff(x), np.diff(y)).max() < 5 * 8.4
        assert 0 <= np.min([x, y]) <= np.max([x, y]) <= person.city.size_m


@pytest.mark.parametrize("reading_s", [5, 120])
def test_a_phones_energy_mean_is_the_truth_plus_its_offset(reading_s):
    person = replace(WALKER, reading_s=reading_s)
    seen = person.readings(START, START + 20 * DAY)
    error_db = seen.laeq_db - person.city.level_db_at(*person.place(seen.time), seen.time)
    mean_db = 10 * np.log10(np.mean(10 ** (error_db / 10)))
    assert mean_db == pytest.approx(person.microphone_offset_db, abs=0.2)


def test_handsets_and_plans_vary():
    phones = [person for person in populate(1000, seed=3) if person.kind != "node"]
    assert np.std([phone.microphone_offset_db for phone in phones]) == pytest.approx(7, abs=0.5)
    assert len({(phone.device, phone.network, phone.price_per_mb) for phone in phones}) == 12


def test_a_few_fixes_are_lost_poor_or_wild():
    seen = WALKER.readings(START, START + 7 * DAY)
    assert 0.001 < np.isnan(seen.lat).mean() < 0.006
    assert 0.01 < (seen.accuracy_m > 50).mean() < 0.02
    assert 0 < ((seen.lon > 6) & (seen.accuracy_m < 50)).mean() < 0.002
    assert sum(reading.lat is None for reading in seen.messages()) == np.isnan(seen.lat).sum()


def test_actual_demand_is_a_quarter_off_the_declared_and_free_riders_overclaim():
    slots = START + 3600 * np.arange(2000)
    declared, actual = COMMUTER.appetite.demands(slots, 3600)
    assert np.mean(actual / declared) == pytest.approx(1, abs=0.03)
    assert np.std(actual / declared) == pytest.approx(0.25, abs=0.02)
    declared, actual = FREE_RIDER.appetite.demands(slots, 3600)
    assert 2 * actual.sum() < declared.sum()
    assert declared.max() <= 3600


@pytest.mark.parametrize("slot_s", [60, 3600])
def test_looks_at_the_map_fit_in_their_slot_without_overlap(slot_s):
    for slot in range(START, START + 100 * slot_s, slot_s):
        use = WALKER.map_use(slot, slot_s)
        if use.actual_s:
            assert use.opens_at[0] >= slot
            gaps = np.diff([*use.opens_at, slot + slot_s])
            assert gaps.min() >= use.actual_s / len(use.opens_at) - 1e-6


@pytest.mark.parametrize("bad", [{"seed": -1}, {"seed": 1, "reading_s": 901}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=list(bad)[-1]):
        populate(1, **bad)
