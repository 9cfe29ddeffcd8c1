"""Corrected levels and a side-by-side calibration on the phone page, in Chromium."""

import numpy as np
from scipy.io import wavfile

from benchmarks.side_by_side import heard, room
from provider.people.enrolment import Roster, find
from provider.people.side_by_side import calibrate
from provider.store import takes
from provider.trial.folder import Trial
from tests.support.browser import chromium
from tests.support.served import Served, create_trial
from tests.support.volunteer import volunteer_at


def lay_side_by_side(trial, offsets_db):
    """In place of two real minutes."""
    sound_db = room(rng := np.random.default_rng(0))
    with trial.database.write() as connection:
        for user in find(connection, offsets_db):
            sound = heard(sound_db, rng, offset_db=offsets_db[user.name])
            takes.put(connection, user.id, takes.Take(sound, takes.WAITING))


def test_a_volunteer_with_no_position_hears_why_not_and_then_sees_corrected_levels(tmp_path):
    folder = create_trial(tmp_path, http={"tiles_url": ""})
    noise = np.random.default_rng(5).normal(0, 100, 480_000).astype(np.int16)
    wavfile.write(tmp_path / "room.wav", 48_000, noise)
    with (
        chromium(microphone=tmp_path / "room.wav") as browser,
        volunteer_at(browser, permissions=["microphone"]) as ada,
        Trial.open(folder) as trial,
        Served(folder) as served,
    ):

        def level():
            return ada.until(
                lambda: ada.page.text_content("#level").isdigit() and ada.figure("level")
            )

        served.enrol("meter")
        Roster(trial).overrule(["meter"], known_offset_db=0)
        ada.join(served.enrol("ada").join_url)
        ada.sees("Uncorrected")
        ada.page.get_by_text("Calibrate side by side").click()
        ada.press("Calibrate")
        raw_db = level()
        ada.press("Finish now")
        ada.sees("That was too short")
        assert not any(batch["readings"] for batch in ada.sent("readings"))

        lay_side_by_side(trial, {"meter": 0, "ada": 20})
        calibrate(trial, "meter")
        ada.sees("Calibrated side by side, ±")
        ada.sees("Done: your phone reads")
        ada.press("Calibrate")
        assert abs(raw_db - level() - 20) <= 3
