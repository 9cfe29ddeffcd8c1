"""What a large trial does otherwise gives the answers that a small one gets."""

import gzip
import json

import numpy as np
import pytest

from hubbub.errors import InputError
from provider.noisemap.layers import stored_corrections
from provider.people.enrolment import Roster
from provider.rules.devices.standing import Offset, SideBySide
from provider.rules.map.corrections import Corrections
from provider.store.devices import device_corrections, gains
from provider.store.readings import visits as stored_visits
from provider.trial import apart
from provider.web.operator import people
from provider.web.operator.whole_map import Period, survey
from tests.support.in_memory import walk
from tests.support.trials.web_trials import play_a_slot


def test_another_process_gives_the_same_answers_and_refusals(in_memory, monkeypatch):
    play_a_slot(in_memory)
    trial, ada = in_memory.trial, people.InSlot("ada")
    explained, surveyed = people.explanation(trial, ada), survey(trial, Period(most=200))
    monkeypatch.setattr(apart, "MOST_VISITS", 0)
    monkeypatch.delattr(Corrections, "tally")
    elsewhere = apart.if_large(survey, trial, Period(most=200), sums_visits=True)
    here, there = (json.loads(gzip.decompress(each))["cells"] for each in (surveyed, elsewhere))
    assert here == there != []

    monkeypatch.setattr(apart, "MOST_PEOPLE", 2)
    monkeypatch.delattr(people, "gathering")
    (trial.folder / "hubbub.toml").write_text("being edited")
    assert apart.if_large(people.explanation, trial, ada) == explained
    with pytest.raises(InputError, match="no user is named 'nobody'"):
        apart.if_large(people.explanation, trial, people.InSlot("nobody"))


@pytest.mark.both_stores
def test_offsets_read_as_columns_correct_as_standings_do(in_memory):
    play_a_slot(in_memory)
    trial, names = in_memory.trial, ["cy", "di", "ed", "flo", "gus", "hal"]
    for name in names:
        in_memory.upload(name, walk(in_memory.now - 5, 5))
    Roster(trial).overrule(["cy"], known_offset_db=4)
    with trial.database.write() as connection:
        sds_db = (0.1, 2.0, 3.0, 1.0, 2.5, 50.0, 2.2)
        learned = {n: Offset(n / 2, sd_db, n % 2 == 1, 3) for n, sd_db in enumerate(sds_db, 1)}
        device_corrections.replace_offsets(connection, learned)
        device_corrections.set_side_by_side(connection, 4, SideBySide(-2, 0.7, 0, in_memory.now))
        gains.add(connection, np.array([5]), np.array([in_memory.now - 5]), np.array([6.0]))
        assert device_corrections.unusual(connection).keys() == {2, 3, 4, 5}
        slow = Corrections(device_corrections.everyone(connection), trial.settings)
        quick = stored_corrections(connection, trial.settings)
        (visits,) = stored_visits.visits_by_cell(connection, None, None)
    np.testing.assert_equal(quick.tally(visits), slow.tally(visits))
    ids = np.arange(1, 10)
    np.testing.assert_equal(quick.device_sd_db(ids), slow.device_sd_db(ids))
    assert list(map(quick.terms, ids)) == list(map(slow.terms, ids))
