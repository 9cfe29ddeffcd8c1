"""Changed terms and the quiet zone in Chromium, against a real `hubbub serve`."""

import json

from playwright.sync_api import expect

from provider.close.audit import audit
from provider.store.people import consents
from provider.store.readings import blocks
from provider.trial.folder import Trial
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.volunteer import START, volunteer_at
from tests.support.servers.served import Served, create_trial, hubbub_json

NARROW = {"viewport": {"width": 360, "height": 640}}
FAR_AWAY = [[[5, 46], [5.01, 46], [5.01, 46.01], [5, 46]]]
# Every place at the stated distance from a home that is twice the fix's accuracy away.
HIDES_ENOUGH = """async () => {
  const { QuietZone } = await import("/static/phone/privacy/quiet-zone.js");
  const kept = new Map();
  const zone = new QuietZone({ get: (name) => kept.get(name) ?? null, set: kept.set.bind(kept) });
  const hides = (within) => [...Array(360).keys()].every((turn) => {
    const degrees = (360 + within - 1) / 111195;
    return zone.covers({ lat: degrees * Math.sin(turn), lon: degrees * Math.cos(turn) });
  });
  zone.set({ lat: 0, lon: 0, accuracy_m: 180 }, 200);
  return [hides(200), ...[1000, 100].map((within) => zone.resize(within) ?? hides(within))];
}"""


def stored(trial):
    with trial.database.read() as connection:
        return blocks.count(connection)


def check_layout(page):
    assert not serious_faults(page)
    assert page.evaluate("document.querySelector('main').scrollWidth") <= 360


def measure(person, readings=2):
    expect(person.page.locator("#waiting")).not_to_be_empty()
    before = person.figure("waiting") + person.figure("delivered")
    person.page.locator("#toggle").click()
    person.walk_until(
        lambda: person.figure("waiting") + person.figure("delivered") >= before + readings
    )


def test_nothing_is_stored_under_new_terms_until_they_are_agreed_and_nothing_is_lost(tmp_path):
    (tmp_path / "consent.txt").write_text("First <b>wording</b>.")
    (area := tmp_path / "area.geojson").write_text(
        json.dumps(
            {
                "type": "Polygon",
                "coordinates": [[[4.8, 45.7], [4.9, 45.7], [4.9, 45.8], [4.8, 45.8], [4.8, 45.7]]],
            }
        )
    )
    study = {"consent_file": "consent.txt", "area": "area.geojson"}
    folder = create_trial(tmp_path, study=study, http={"tiles_url": ""})
    with (
        chromium(microphone=hiss(tmp_path)) as browser,
        volunteer_at(browser, **NARROW) as measuring,
        volunteer_at(browser, **NARROW) as offline,
        volunteer_at(browser, **NARROW) as closed,
        volunteer_at(browser, locale="fr", **NARROW) as refusing,
        Trial.open(folder) as trial,
    ):
        people = measuring, offline, closed
        with Served(folder):
            logins = hubbub_json("user", "add", "ada", "bo", "cy", "di", "--dir", folder)
            for person, login in zip(people, logins, strict=False):
                person.join(login["join_url"])
            refusing.page.goto(logins[3]["join_url"])
            refusing.press("J’accepte de participer")
            refusing.sees("Connecté")
            home = closed.page.url
            refusing.page.goto("about:blank")
        offline.page.context.set_offline(True)
        for person in (offline, closed):
            measure(person)
            person.press("Stop")
        closed.page.goto("about:blank")
        measure(measuring)
        measuring.press("Privacy")
        measuring.page.evaluate(
            """() => {
                const real = (window.realFetch = fetch);
                fetch = (url, init) => url === "/config.json" ? Promise.reject() : real(url, init);
            }"""
        )

        (tmp_path / "consent.txt").write_text("Second wording.")
        with Served(folder):
            offline.page.context.set_offline(False)
            measuring.page.evaluate("dispatchEvent(new Event('online'))")
            for person in (measuring, offline):
                person.sees("The study's terms have changed")
            expect(measuring.page.get_by_text("Read the new terms")).to_have_count(0)
            measuring.page.evaluate("() => { fetch = realFetch; }")
            measuring.page.locator("#copy-link").scroll_into_view_if_needed()
            expect(measuring.page.get_by_text("The study's terms have")).to_be_in_viewport()
            check_layout(measuring.page)
            for person in (measuring, offline):
                person.press("Read the new terms")
            for person in (closed, refusing):
                person.page.goto(home)
            for person in (*people, refusing):
                expect(person.page.locator("#terms-before")).to_have_text("First <b>wording</b>.")
                expect(person.page.locator("#terms-now")).to_have_text("Second wording.")
            check_layout(measuring.page)
            check_layout(refusing.page)
            with refusing.page.expect_download():
                refusing.press("Télécharger mes mesures")
            check_layout(refusing.page)
            refusing.press("Me retirer et tout effacer…")
            refusing.press("Effacer mes données")
            refusing.until(lambda: not refusing.page.evaluate("localStorage['hubbub.login']"))

            assert stored(trial) == 0
            for person in people:
                assert not any(batch["readings"] for batch in person.sent("readings"))
            made = [
                each.page.evaluate(f"+localStorage['hubbub/{each.name}/stored']") for each in people
            ]
            assert min(made) >= 2
            for person in people:
                person.press("I agree to take part")
            measuring.until(lambda: stored(trial) == sum(made))
            with trial.database.read() as connection:
                assert len(consents.read(connection)) == 6
            closed.press("Privacy")
            expect(closed.page.locator("#privacy #withdraw")).to_be_visible()
            measure(measuring, 1)

        area.write_text(json.dumps({"type": "Polygon", "coordinates": FAR_AWAY}))
        with Served(folder):
            measuring.page.evaluate("dispatchEvent(new Event('online'))")
            measuring.sees("You are outside the study's area")


def test_a_quiet_zone_hides_what_it_says_and_takes_back_what_was_sent(tmp_path):
    folder = create_trial(tmp_path, http={"tiles_url": ""})
    with (
        chromium(microphone=hiss(tmp_path)) as browser,
        volunteer_at(browser, locale="fr", **NARROW) as ada,
        Served(folder),
        Trial.open(folder) as trial,
    ):
        page = ada.page

        def walk_at(north_m):
            ada.move(north_m - ada.north_m)
            measure(ada)
            page.locator("#toggle").click()

        def norths():
            with trial.database.read() as connection:
                tracks = list(blocks.tracks_of(connection, 1))
            return [(lat - START["latitude"]) * 111_195 for track in tracks for lat in track.lat]

        page.goto(hubbub_json("user", "add", "ada", "--dir", folder)[0]["join_url"])
        page.locator("#agree").click()
        assert page.evaluate(HIDES_ENOUGH) == [True] * 3
        for north_m in (260, 0):
            walk_at(north_m)
            ada.until(lambda: not ada.figure("waiting"))
        before = norths()
        at_home = sum(north_m < 100 for north_m in before)
        assert 0 < at_home < len(before)

        page.locator("#to-zone").click()
        page.locator("#zone-radius").select_option("100")
        page.locator("#zone-set").click()
        expect(page.locator("#zone-sent")).to_contain_text(f"{at_home} ")
        check_layout(page)
        page.locator("#zone-delete").click()
        check_layout(page)
        with page.expect_request("**/me/delete") as request:
            page.locator("#zone-confirm-yes").click()
        [[start, end]] = request.value.post_data_json["spans"]
        assert 1e9 < start < end
        expect(page.locator("#zone-sent")).to_be_empty()
        assert norths() == before[:-at_home]
        with trial.database.read() as connection:
            assert audit(connection).difference is None

        # A wider zone takes in what waits in the outbox, with no other button pressed.
        page.locator("nav [data-view=measure]").click()
        page.route("**/me/study", lambda route: route.abort())
        page.reload()
        walk_at(450)
        page.locator("#to-zone").click()
        page.locator("#zone-radius").select_option("500")
        ada.until(lambda: not ada.figure("waiting"))
        expect(page.locator("#zone-sent")).to_contain_text(f"{len(before) - at_home} ")
        assert norths() == before[:-at_home]
