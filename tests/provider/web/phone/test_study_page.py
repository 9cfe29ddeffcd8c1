"""A study's terms on the phone page in Chromium, against a real `hubbub serve`."""

import json

from playwright.sync_api import expect

from provider.store.people import consents
from provider.trial.folder import Trial
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, fresh_page, hiss
from tests.support.browsers.volunteer import volunteer_at
from tests.support.in_memory import NOON
from tests.support.servers.served import Served, create_trial, hubbub_json

DAY = 86400
CONSENT = "We study <b>noise</b> & walking.\n\nEthics approval 2026-17."
NOTICE = "Rain <img src=x> tomorrow"
# The volunteer begins in the hole, 245 m south of its edge.
AREA = [
    [[4.81, 45.74], [4.85, 45.74], [4.85, 45.78], [4.81, 45.78], [4.81, 45.74]],
    [[4.83, 45.755], [4.835, 45.755], [4.835, 45.76], [4.83, 45.76], [4.83, 45.755]],
]
STUDY = {
    "starts": "2026-12-22",
    "ends": "2027-01-31",
    "follow_up_days": 2,
    "area": "area.geojson",
    "consent_file": "consent.txt",
    "entry_survey": "https://survey.example.org/first?id={user}",
    "exit_survey": "https://survey.example.org/last",
}


def agreed(trial):
    with trial.database.read() as connection:
        return [each.text for each in consents.read(connection)]


def test_a_volunteer_lives_through_a_study(tmp_path):
    (tmp_path / "consent.txt").write_text(CONSENT)
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": AREA}))
    folder = create_trial(
        tmp_path,
        study=STUDY,
        clock={"start": NOON},
        http={"tiles_url": ""},
        arms={"control": {"scheme": "open"}},
    )
    with (
        chromium(microphone=hiss(tmp_path)) as browser,
        volunteer_at(browser) as ada,
        Trial.open(folder) as trial,
    ):
        page = ada.page
        start = page.get_by_role("button", name="Start measuring")
        with Served(folder):
            [login] = hubbub_json("user", "add", "ada", "--dir", folder)
            hubbub_json("notice", NOTICE, "--arm", "control", "--dir", folder)
            page.route("**/me/consent/*", lambda route: route.abort(), times=1)
            page.goto(login["join_url"])
            ada.sees("We study <b>noise</b> & walking.")
            ada.sees("Measure as you walk, and help make")
            ada.press("I agree to take part")
            ada.sees("The study starts on December 22, 2026, so come back")
            expect(start).to_be_disabled()
            survey = page.get_by_role("link", name="Open the first survey")
            expect(survey).to_have_attribute("href", "https://survey.example.org/first?id=ada")
            ada.sees(NOTICE)
            assert ada.until(lambda: agreed(trial)) == [CONSENT]
            assert "control" not in page.content()
            assert not serious_faults(page)
            for _ in range(2):
                page.get_by_role("button", name="Dismiss").first.click()

            trial.skip_clock(NOON + DAY)
            start.click()
            ada.walk_until(lambda: "outside the study's area" in page.text_content("#problem"))
            ada.until(lambda: page.text_content("#level") != "–")
            assert not serious_faults(page)
            ada.move(400)
            ada.walk_until(lambda: ada.figure("waiting") + ada.figure("delivered"))
            ada.press("Stop")
            ada.until(lambda: ada.figure("delivered"))
            assert (
                min(each["lat"] for batch in ada.sent("readings") for each in batch["readings"])
                > 45.76
            )
            ada.press("Map")
            ada.sees("1 area")
            ada.sees("Look for as long as you like")
            expect(page.locator("#lease-left")).to_be_empty()
            expect(page.get_by_role("button", name="Time")).to_be_hidden()

        (tmp_path / "consent.txt").write_text("Second wording.")
        with Served(folder):
            page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
            ada.press("Read the new terms")
            ada.sees("Second wording.")
            ada.press("I agree to take part")
            ada.until(lambda: agreed(trial) == [CONSENT, "Second wording."])
            ada.sees("Your time in the study ends on December 23, 2026.")
            expect(page.locator("#study")).to_be_empty()

            with fresh_page(browser) as desk:
                desk.goto(hubbub_json("operator", "--dir", folder)["login_url"])
                desk.get_by_label("What to say").fill("Thank you all")
                desk.get_by_role("button", name="Send the notice").click()
                desk.get_by_role("button", name="Withdraw notice 1").click()
                expect(desk.locator("#notices-card li").last).to_contain_text("Withdrawn")

            trial.skip_clock(NOON + 3 * DAY)
            page.reload()
            ada.sees("Thank you all")
            ada.sees("Your time in the study is over.")
            expect(start).to_be_disabled()
            ada.press("Privacy")
            ada.press("Withdraw and erase…")
            ada.press("Erase my data")
            ada.sees("You have withdrawn")
            survey = page.get_by_role("link", name="Open the last survey")
            expect(survey).to_have_attribute("href", "https://survey.example.org/last?user=ada")
            assert agreed(trial) == []
