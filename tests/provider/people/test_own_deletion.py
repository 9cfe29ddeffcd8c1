import numpy as np
import pytest

from provider.close.audit import audit
from provider.people.enrolment import find
from provider.people.own import deletion, walk_marks
from provider.rules.readings.walks import WalkSpan
from provider.settings import file, presets
from provider.store.readings import blocks, rides, visits
from provider.store.study import days
from tests.support.in_memory import LYON, walk


@pytest.mark.both_stores
@pytest.mark.parametrize("preset", [None, "field"])
def test_a_deletion_leaves_what_never_sending_would_have_and_audits(open_in_memory, preset):
    provider = open_in_memory()
    trial = provider.trial
    if preset:
        trial.settings = file.build(presets.values_of(preset))
        provider.restart()
    # Bo goes the same way, but never sends the first 100 s of a walk or any of the last.
    first = provider.now - 1000
    there = walk(first, 400) + walk(first + 500, 200, north_m=700, speed=15)
    provider.upload("ada", there)
    provider.upload("bo", there[100:550])
    provider.upload("cy", there[:50])
    provider.close()
    provider.upload("cy", there[50:150])
    provider.close()
    days.count_closed_slots(trial.database, trial.settings, provider.now)
    provider.now += 60
    provider.upload("ada", walk(provider.now - 30, 30))
    with trial.database.read() as connection:
        ada, bo, cy = find(connection, ["ada", "bo", "cy"])
    for user in (ada, bo):
        walk_marks.mark(trial, user, WalkSpan(first + 50, first + 150), off_map=True)

    spans_ms = np.array([[first, first + 100], [first + 650, provider.now]], np.int64) * 1000
    assert [deletion.delete(trial, ada, spans_ms) for _ in "ab"] == [180, 0]

    def stored(connection, user):
        own = visits.of_user(connection, user.id, cut=True)
        lived = days.read(connection, "UTC", user.id)
        times = np.concatenate([t.time_ms for t in blocks.tracks_of(connection, user.id)])
        tail, _ = blocks.read_tails(connection, [user.id])[user.id]
        sums = own.covered_s, own.energy, own.on_map, lived.measured_s, lived.in_vehicle_s
        exact = times, rides.times_of(connection, user.id), own.cell, own.start
        return [each.tolist() for each in exact], np.concatenate([*sums, tail[1:3]])

    with trial.database.read() as connection:
        (hers, her_sums), (his, his_sums) = (stored(connection, user) for user in (ada, bo))
        assert hers == his
        assert bool(hers[1]) == bool(preset), "only the field rules know of rides"
        assert her_sums == pytest.approx(his_sums)
        assert her_sums[-2] > LYON[0] + 0.01
        assert len(stored(connection, cy)[0][0]) == 150
    assert provider.upload("ada", there[100:110])["duplicate"] == 10
    for _ in range(2):
        with trial.database.read() as connection:
            assert audit(connection).difference is None
        provider.close()
