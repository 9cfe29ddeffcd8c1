import numpy as np
import pytest

from provider.rules.devices.calibration import learn, thin
from provider.rules.devices.standing import Standing
from provider.rules.map.visits import Visits
from provider.settings.sections import ContributionSettings

MODEL = ContributionSettings()
REFERENCE = {0: Standing(known_offset_db=0.0)}


def levels(rows, seconds=120.0, street_db=np.nan):
    """Rows of user, cell, hour and level."""
    user, cell, hour, level_db = np.array(rows, float).T
    seconds = np.full(len(user), seconds)
    return Visits(
        user=user.astype(np.int64),
        cell=cell.astype(np.int64),
        start=hour.astype(np.int64) * 3600,
        placed_s=seconds,
        seconds=seconds,
        energy=seconds * 10 ** (level_db / 10),
        street_energy=seconds * 10 ** (np.asarray(street_db) / 10),
    )


def together(offsets, cells):
    return [(user, c, 0, 50 + c % 20 + db) for user, db in offsets.items() for c in cells]


def test_a_reference_pins_its_own_crowd_through_go_betweens_and_no_other():
    rows = together({0: 0, 1: 6}, range(40)) + together({1: 6, 2: -9}, range(40, 80))
    rows += together({3: 20, 4: 12}, range(100, 140))
    learned = learn(levels(rows), REFERENCE, MODEL)
    found = {user: its.offset_db for user, its in learned.items()}
    assert found == pytest.approx({1: 6, 2: -9, 3: 4, 4: -4}, abs=0.4)
    assert [learned[user].pinned for user in (1, 2, 3, 4)] == [True, True, False, False]
    assert learned[1].sd_db < learned[2].sd_db < learned[3].sd_db
    assert (learned[1].meetings, learned[2].meetings) == (80, 40)


def test_one_reference_outweighs_a_large_crowd_that_all_reads_high():
    rows = together({0: 0} | dict.fromkeys(range(1, 300), 10), range(30))
    learned = learn(levels(rows), REFERENCE, MODEL)
    assert [its.offset_db for its in learned.values()] == pytest.approx([10] * 299, abs=0.3)


def test_a_fleeting_meeting_moves_an_offset_little_and_leaves_it_uncertain():
    learned = learn(levels(together({0: 0, 1: 10}, [1]), seconds=1.0), REFERENCE, MODEL)[1]
    assert 0 < learned.offset_db < 5
    assert learned.sd_db > MODEL.device_sd_db


def test_meeting_at_one_time_says_more_than_passing_later():
    def sd_db(hour):
        rows = [(user, cell, user * hour, 60) for user in (0, 1) for cell in range(10)]
        return learn(levels(rows), REFERENCE, MODEL)[1].sd_db

    assert sd_db(0) < 0.95 * sd_db(24)


def test_a_week_in_one_cell_says_less_than_a_walk_through_ten():
    week = [(user, 1, hour, 60) for user in (0, 1) for hour in range(168)]
    stayed, walked = (
        learn(levels(rows), REFERENCE, MODEL)[1]
        for rows in (week, together({0: 0, 1: 0}, range(10)))
    )
    assert stayed.sd_db > 1.5 * walked.sd_db


def test_a_few_loud_events_hardly_move_an_offset():
    rows = together({0: 0, 1: 0, 2: 3}, range(36)) + together({0: 0, 1: 0, 2: 43}, range(36, 40))
    # Their plain mean is 7 dB.
    assert learn(levels(rows), REFERENCE, MODEL)[2].offset_db == pytest.approx(3, abs=0.6)


def test_being_at_loud_hours_is_not_taken_for_a_loud_microphone():
    rows = [(0, cell, hour, 50 + hour) for cell in range(30) for hour in (2, 18)]
    rows += [(1, cell, 24 + 18, 68) for cell in range(30)]
    assert learn(levels(rows), REFERENCE, MODEL)[1].offset_db == pytest.approx(0, abs=0.5)


def test_the_stated_uncertainty_matches_the_errors_where_the_model_holds():
    scores = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        true_db = rng.normal(0, 7, 12)
        user, cell = np.nonzero(rng.random((12, 30)) < 0.25)
        level_db = rng.normal(60, 6, 30)[cell] + true_db[user] + rng.normal(0, 3.9, len(user))
        visits = levels(np.stack([user, cell, 0 * user, level_db], axis=1))
        learned = learn(visits, {0: Standing(true_db[0])}, MODEL)
        scores += [(its.offset_db - true_db[who]) / its.sd_db for who, its in learned.items()]
    assert np.std(scores) == pytest.approx(1, abs=0.2)


def test_thinning_keeps_each_cell_of_a_device_before_a_second_visit_to_any():
    home = [(1, 1, hour, 60) for hour in range(100, 200)]
    kept = thin(levels([*home, (1, 2, 5, 60), (2, 2, 0, 60)]), per_device=3)
    rows = zip(kept.user, kept.cell, kept.start // 3600, strict=True)
    assert set(rows) == {(1, 1, 199), (1, 1, 198), (1, 2, 5), (2, 2, 0)}


def test_thinning_leaves_a_fixed_meter_someone_that_it_has_met():
    rows = [(0, 99, 0, 60), (1, 99, 0, 60)]
    rows += [(user, cell, 50, 60) for user in range(1, 30) for cell in range(5)]
    assert learn(thin(levels(rows), per_device=3), REFERENCE, MODEL)[1].pinned
