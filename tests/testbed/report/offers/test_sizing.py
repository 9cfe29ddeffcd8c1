import json

import numpy as np
import pytest

from benchmarks.studies.offer_study import PEOPLE, offer_rates
from hubbub.recordings.fields import Hints
from provider.records.importing import import_file
from testbed.commands.export import Subject, export
from testbed.commands.power import power
from testbed.report import designs
from testbed.report.offers.power import OfferSizing, campaign_openings


def test_power_is_near_the_share_of_studies_that_find_the_effect():
    crowd = campaign_openings()
    found, covered, _ = offer_rates(crowd, 1.8, 0.5, 200)
    said = OfferSizing(crowd.enlarged(0.5), 1.8, 0.5).power(PEOPLE)
    assert said == pytest.approx(found, abs=0.08)
    assert covered > 0.9


@pytest.mark.parametrize(("people", "design"), [(2, "offers"), (70, "offers"), (200, "arms")])
def test_arms_are_chosen_when_there_are_enough_people_for_them(people, design):
    found = designs.compare(
        designs.campaign(), people=people, effect=2, arms=2, chance=0.5, empty=0.5
    )
    best, assumed = found.offers
    assert best.power >= assumed.power >= found.power
    assert best.people_needed < assumed.people_needed < 2 * found.people_needed
    assert found.choose == design
    assert found.advice.startswith(f"Choose {design}")


def test_an_imported_campaign_is_a_pilot_as_a_folder_and_as_its_days(in_memory, tmp_path, capsys):
    """Person n measures for n seconds, twice on the first day and once on the third."""
    first = (in_memory.now // 86400 - 10) * 86400 + 8 * 3600
    rows = (
        f"p{n},{first + hours * 3600 + second},45.75,4.85,{50 + second}"
        for n in range(2, 14)
        for hours in (0, 2, 48)
        for second in range(n)
    )
    (tmp_path / "campaign.csv").write_text("\n".join(["user,time,lat,lon,laeq_db", *rows]))
    import_file(in_memory.trial, tmp_path / "campaign.csv", Hints())

    crowd = designs.from_trial(in_memory.trial, None)
    assert sorted(crowd.totals_s) == pytest.approx(3 * np.arange(2, 14))
    assert sorted(crowd.openings.measured_s) == pytest.approx(np.repeat(np.arange(2, 14), 3))
    assert len(designs.from_trial(in_memory.trial, 2).openings.person) == 24

    export(Subject.DAYS, in_memory.trial.folder, out=tmp_path / "days.csv")
    capsys.readouterr()
    power(people=10, pilot=tmp_path / "days.csv", as_json=True)
    expected = designs.compare(crowd, people=10, effect=2, arms=2, chance=0.5, empty=0)
    assert json.loads(capsys.readouterr().out)["power"] == pytest.approx(expected.power)
