import numpy as np
import pytest

from benchmarks.maps.side_by_side import heard, room, trial_of
from provider.rules.devices.side_by_side import LevelSeries, match


def test_phones_with_offsets_clock_errors_and_noise_end_within_a_decibel():
    errors, reasons, fooled = trial_of(rooms=3)
    assert (len(errors), reasons, fooled) == (30, {}, 0)
    assert np.abs(errors).max() < 1


@pytest.fixture
def scene():
    rng = np.random.default_rng(1)
    sound_db = room(rng)
    return rng, sound_db, heard(sound_db, rng, noise_sd_db=0.2)


def test_a_clock_that_is_far_out_and_a_few_lost_seconds_are_allowed_for(scene):
    rng, sound_db, reference = scene
    phone = heard(sound_db, rng, offset_db=-9, ahead_s=-21.4)
    result = match(LevelSeries(*np.delete(phone, [10, 11, 40], axis=1)), reference)
    assert result.ahead_s == pytest.approx(-21.4, abs=0.4)
    assert abs(result.difference_db + 9) < result.sd_db < 1


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda s: LevelSeries(*np.array(s)[:, :40]), "short"),
        (lambda s: s._replace(duration_s=s.duration_s * 60), "coarse"),
        (lambda s: s._replace(time=s.time + 600), "apart"),
        (lambda s: s._replace(laeq_db=s.laeq_db * 0 + 30), "steady"),
        (lambda s: s._replace(laeq_db=s.laeq_db[::-1]), "other_sound"),
        (lambda s: s._replace(laeq_db=np.minimum(s.laeq_db, 72)), "compressed"),
        (lambda s: s._replace(laeq_db=s.laeq_db * 0.7), "compressed"),
        (lambda s: s._replace(laeq_db=s.laeq_db * 1.4), "stretched"),
    ],
)
def test_what_cannot_be_calibrated_gets_its_reason(scene, spoil, reason):
    rng, sound_db, reference = scene
    assert match(spoil(heard(sound_db, rng)), reference) == reason


def test_a_silent_room_is_not_blamed_on_the_phone(scene):
    rng, *_ = scene
    quiet = room(rng, 30, 32)
    assert match(heard(quiet, rng, noise_sd_db=2), heard(quiet, rng)) == "steady"
