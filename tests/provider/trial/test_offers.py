"""An offer's settings and versions, and what becomes of its draws as a trial goes on."""

import json
import re

import numpy as np
import pytest

from hubbub.errors import InputError
from provider.people.enrolment import find
from provider.people.erasure import erase
from provider.people.own import deletion
from provider.records import clock_repair
from provider.records.backup import back_up, restore
from provider.review.steps import review
from provider.rules.rewards.offers import Offer
from provider.settings import file
from provider.store.study import draws, offers
from provider.trial import offering
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, walk
from tests.support.trials.field_trials import BOX
from tests.support.trials.lived_trials import rows_of
from tests.support.trials.offers import TRIPLE, difference, open_page, records, twins, with_offers

REFUSED = [
    ({"factor": 0.5}, "offers.x.factor must be a number from 1"),
    ({"factor": float("nan")}, "offers.x.factor"),
    ({"chance": 50}, "offers.x.chance must be a number from 0 to 1 (for 50%, write 0.5)"),
    ({"chance": -0.1}, "offers.x.chance"),
    ({"chance": True}, "offers.x.chance"),
    ({"odds": 1}, "unknown setting 'offers.x.odds'"),
    ({"hours": "18:00-18:00"}, "offers.x.hours must end later"),
    ({"hours": "18:10-19:00"}, "offers.x.hours must begin and end on a quarter"),
    ({"hours": "18-25"}, "offers.x.hours must be two local times"),
    ({"hours": []}, "offers.x.hours"),
    ({"starts": "2027-01-05 23:00", "ends": "2027-01-06 06:00"}, "offers.x.hours, 07:00-22:00,"),
    ({"starts": "2027-01-05", "ends": "2027-01-04"}, "offers.x.ends must be after offers.x.starts"),
    ({"starts": "2027-03-01"}, "study.ends must be after offers.x.starts"),
    ({"ends": "2026-12-20"}, "offers.x.ends, 2026-12-20, leaves none"),
    ({"area": [5, 45, 4, 46]}, "offers.x.area must be [west, south, east, north]"),
    ({"area": [45, 4, 46, 5]}, "offers.x.area lies outside study.area"),
    ({"area": "north.geojson"}, "offers.x.area: north.geojson cannot be read"),
    ({"arms": ["rewrad"]}, "offers.x.arms names 'rewrad'"),
    ({"arms": "free"}, "offers.x.arms can never apply"),
]


def test_an_offer_that_could_never_apply_names_its_setting(open_in_memory):
    study, arms = {"area": BOX, "ends": "2027-02-01"}, {"free": {"scheme": "open"}, "reward": {}}
    trial = with_offers(open_in_memory, {}, study=study, arms=arms).trial
    for values, said in REFUSED:
        with pytest.raises(InputError, match=re.escape(said)):
            offering.make(trial, "x", {"factor": 2} | values)
    assert not rows_of(trial)["offers"]
    with pytest.raises(InputError, match=r"hubbub\.toml: offers\.x\.factor is missing"):
        file.build({"offers": {"x": {"chance": 0.5}}})


@pytest.mark.parametrize("typed", ["18:00-22:00", "18-22", "18h \u2013 22h", "18 to 22", [18, 22]])
def test_hours_are_read_as_people_type_them(typed):
    settings = file.build({"offers": {"x": {"factor": 2, "hours": typed}}})
    assert settings.offers["x"].hours == "18:00-22:00"


def test_hours_run_past_midnight_and_follow_the_clocks_change():
    offer = Offer(name="x", factor=2, hours="22:00-06:00", time_zone="Europe/Paris")
    saturday_noon = 1_806_148_800  # 27 March 2027
    nights = offer.windows(saturday_noon, saturday_noon + 2 * 86400)
    assert [(shuts - opens) / 3600 for opens, shuts in nights] == [7, 8]


def test_whichever_of_the_file_and_the_operator_last_changed_an_offer_decides(open_in_memory):
    in_memory = with_offers(open_in_memory, {"x": {"factor": 2}})
    trial, its = in_memory.trial, in_memory.trial.offers["x"]

    def restarted(**in_file):
        trial.offers, in_memory.now = in_file, in_memory.now + 10
        in_memory.restart()
        with trial.database.read() as connection:
            return [offer.factor for offer in offers.in_force(connection)]

    assert restarted(x=its) == [2]
    offering.end(trial, "x")
    assert restarted(x=its) == []
    assert restarted(x=Offer(name="x", factor=3)) == [3]
    assert restarted() == []
    for _ in range(2):
        offering.make(trial, "x", {"factor": 4})
    assert restarted() == [4]
    with trial.database.read() as connection:
        dated = [(each.since, each.until) for each in offers.versions(connection)]
    assert dated == [(0, NOON + 1810), (NOON + 1830, NOON + 1840), (NOON + 1840, np.inf)]


@pytest.fixture
def walked(open_in_memory):
    """A closed slot in which twins measured for 100 s within their draws."""
    in_memory = with_offers(open_in_memory, {"triple": TRIPLE}, store={"retention_days": 1})
    in_memory.twins, began = twins(in_memory), in_memory.now
    in_memory.now += 100
    for user in in_memory.twins:
        in_memory.upload(user, walk(began, 100))
    in_memory.close()
    return in_memory


def measured_s(in_memory):
    found = {each.user: each.measured_s for each in records(in_memory)}
    return [found.get(user) for user in in_memory.twins]


def test_a_draws_outcome_outlasts_retention(walked):
    walked.close(72)
    review(walked.trial, walked.now)
    assert (walked.trial.reading_count(), measured_s(walked)) == (0, [100, 100])
    assert difference(walked.trial) is None


def test_an_erasure_takes_a_persons_draws_with_it(walked):
    erase(walked.trial, walked.twins[:1])
    assert measured_s(walked) == [None, 100]
    assert len(rows_of(walked.trial)["draw_seconds"]) == 1
    assert difference(walked.trial) is None


def test_readings_that_their_owner_deletes_leave_the_outcome(walked):
    with walked.trial.database.read() as connection:
        [user] = find(connection, walked.twins[:1])
    deletion.delete(walked.trial, user, 1000 * np.array([[NOON + 1800, NOON + 1830]]))
    assert measured_s(walked) == [70, 100]
    assert difference(walked.trial) is None


def test_a_repair_of_the_clock_forgets_draws_that_lie_ahead(walked):
    drawn, true_time, made = walked.twins[0], walked.now + 60, records(walked)
    walked.close(24 * 365)
    offering.make(walked.trial, "triple", {"factor": 4, "chance": 0.999})
    open_page(walked, drawn)
    walked.upload(drawn, walk(walked.now, 50))
    walked.close()
    clock_repair.repair(walked.trial, true_time)
    assert records(walked) == made
    walked.now = true_time + 3600
    walked.restart()
    walked.close()
    walked.now = true_time + 3600
    assert open_page(walked, drawn)["offers"][0]["factor"] == 4
    assert difference(walked.trial) is None


def test_a_backup_keeps_the_draws_and_an_areas_file(walked, tmp_path):
    folder, ring = walked.trial.folder, [[4, 45], [5, 45], [5, 46], [4, 45]]
    (folder / "north.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    with (folder / file.FILE_NAME).open("a") as settings:
        settings.write('[offers.north]\nfactor = 2\narea = "north.geojson"\n')
    with Trial.open(folder) as trial:
        back_up(trial, tmp_path / "backup")
    assert restore(tmp_path / "backup", tmp_path / "new").difference is None
    with Trial.open(tmp_path / "new") as trial, trial.database.read() as connection:
        assert draws.records(connection) == records(walked)
        assert trial.offers["north"].area.bounds == (4, 45, 5, 46)
