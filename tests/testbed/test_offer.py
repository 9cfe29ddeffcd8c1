"""`hubbub offer`, and what `explain` and the hints make of an offer."""

import json
import sys

import h3
import pytest

from provider.explanation import gathering, wording
from provider.people import enrolment, offer_desk
from provider.people.offer_desk import TypedOffer
from provider.people.own import terms
from testbed.cli import main
from tests.support.in_memory import LYON, NOON, walk
from tests.support.trials.field_trials import field_rules
from tests.support.trials.offers import TRIPLE, difference, open_page, twins, with_offers

NORTH = [LYON[1] - 0.01, LYON[0] + 0.02, LYON[1] + 0.01, LYON[0] + 0.04]


@pytest.fixture
def offer(tmp_path, monkeypatch, capsys):
    (tmp_path / "hubbub.toml").write_text(f"[clock]\nstart = {NOON}\n[offers.filed]\nfactor = 2\n")
    monkeypatch.setattr(sys, "path", [*sys.path])

    def run(words):
        monkeypatch.setattr(sys, "argv", ["hubbub", "offer", *words.split(), f"--dir={tmp_path}"])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_an_offer_is_made_replaced_only_on_purpose_and_ended(offer):
    status, out, _ = offer("add north --factor 3 --hours 19-2 --area 4.83,45.75,4.85,45.77")
    assert status == 0
    assert "north: outside its hours" in out
    assert "19:00-02:00 (UTC), in 3.5 km² around 45.760° N 4.840° E" in out
    assert "going out at night" in out
    assert "--replace" in offer("add north --factor 2")[2]
    made = json.loads(offer("add north --factor 2 --chance .5 --replace --json")[1])
    assert (made["state"], made["factor"], made["chance"], made["bounds"]) == ("open", 2, 0.5, None)
    assert "not begun" in offer("add later --factor 2 --starts 2099-01-01")[1]
    assert offer("end north")[0] == 0
    assert offer("end north")[0] == 2
    states = [(each["name"], each["state"]) for each in json.loads(offer("list --json")[1])]
    assert states == [("filed", "waiting"), ("later", "not begun"), ("north", "ended")]


@pytest.mark.parametrize(
    ("flags", "setting"),
    [
        ("", "factor"),
        ("--factor 0.5", "factor"),
        ("--factor nan", "factor"),
        ("--factor 3 --chance 50%", "chance"),
        ("--factor 3 --hours evenings", "hours"),
        ("--factor 3 --area 5,45,4,46", "area"),
        ("--factor 3 --area absent.geojson", "area"),
        ("--factor 3 --ends 2001-01-01", "ends"),
        ("--factor 3 --arms reward", "arms"),
    ],
)
def test_bad_input_names_its_setting_and_makes_nothing(offer, flags, setting):
    status, _, error = offer(f"add x {flags}")
    assert status == 2
    assert f"offers.x.{setting}" in error
    assert len(json.loads(offer("list --json")[1])) == 1


def test_the_operator_is_warned_of_a_swapped_box_and_of_asking_for_consent_again(open_in_memory):
    town = with_offers(open_in_memory, {})
    trial = town.trial
    town.upload("ann", walk(town.now - 60, 60))
    right = TypedOffer(name="right", factor="2", area="4.83,45.75,4.85,45.77")
    swapped = TypedOffer(name="swapped", factor="2", area="45.75,4.83,45.77,4.85")
    assert offer_desk.add(trial, right).cautions == []
    assert "km from the latest readings" in offer_desk.add(trial, swapped).cautions[0]

    assert offer_desk.consent_warning(trial) is None
    with trial.database.read() as connection:
        [ann] = enrolment.find(connection, ["ann"])
    terms.agree(trial, ann, terms.consent_version(trial).version)
    assert "agree again" in offer_desk.consent_warning(trial)
    offer_desk.add(trial, TypedOffer(name="coin", factor="2", chance="0.5"))
    assert terms.must_agree_again(trial, ann)
    assert offer_desk.consent_warning(trial) is None


def explained(in_memory, user):
    with in_memory.trial.database.read() as connection:
        facts = gathering.explain(connection, user).explanation
    return facts.account, " ".join(p for each in wording.sections(facts) for p in each.paragraphs)


@pytest.mark.parametrize("limit", ["unlimited", 0.1])
def test_the_list_and_explain_split_the_bonus_of_overlapping_offers(open_in_memory, limit):
    town = with_offers(open_in_memory, {"triple": TRIPLE}, quota={"bits_per_slot": limit})
    (drawn, twin), began = twins(town), town.now
    offer_desk.add(town.trial, TypedOffer(name="double", factor="2"))
    town.now += 90
    for user in (drawn, twin):
        town.upload(user, walk(began, 90))
        town.demand(user, 600)
    quotas = town.close()
    earned = quotas[twin]["added"] / 2
    double, triple = offer_desk.listing(town.trial)
    assert (double.bonus, triple.bonus) == pytest.approx((earned, 2 * earned))
    assert (double.draws, triple.drawn > 0, triple.draws > triple.drawn) == (0, True, True)
    assert difference(town.trial) is None

    account, text = explained(town, drawn)
    assert account.worth.by_offer == pytest.approx({"triple": 2 * earned})
    assert "had a draw for triple and won" in text
    assert "today's formula" not in text
    without = account.alternatives[0]
    assert (without.change, without.contribution) == ("no_offers", pytest.approx(earned))
    assert without.quota_s <= account.share.quota_s
    account, text = explained(town, twin)
    assert account.worth.by_offer == pytest.approx({"double": earned})
    assert "had a draw for triple and lost" in text

    town.close()
    account, text = explained(town, drawn)
    assert account.fading.bonus == pytest.approx(account.worth.bits * 2 / 3)
    assert "With those of earlier slots" in text


@pytest.mark.parametrize("rules", [field_rules, dict], ids=["field", "paper"])
def test_hints_lead_those_who_hold_an_offer_to_its_area_and_promise_what_it_pays(
    open_in_memory, rules
):
    offers = {"north": TRIPLE | {"area": NORTH}}
    town = with_offers(open_in_memory, offers, rules, quota={"welcome_s": 1e6})
    drawn, twin = twins(town)
    town.upload("ann", walk(town.now - 60, 60))
    box = [LYON[1] - 0.02, LYON[0] - 0.03, LYON[1] + 0.02, LYON[0] + 0.03]
    best, plain = (town.request(user, bbox=box)["hints"][0] for user in (drawn, twin))
    assert max(lat for lat, _ in h3.cell_to_boundary(best["h3"])) > NORTH[1] > plain["lat"] + 0.01
    assert best["bits"] == pytest.approx(3 * plain["bits"], abs=0.002)
    town.now += 60
    town.upload(drawn, walk(town.now - 60, 60, lat=best["lat"], lon=best["lon"]))
    assert town.close()[drawn]["added"] == pytest.approx(best["bits"], rel=0.02)
    town.close()
    assert not open_page(town, drawn, draw=False)["offers"]
