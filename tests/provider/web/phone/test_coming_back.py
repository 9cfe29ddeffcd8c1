"""Pasting one's link, the home screen, the reminder, and the page in other languages."""

import re
from pathlib import Path

from playwright.sync_api import expect

from tests.support.browsers.browser import chromium
from tests.support.browsers.pure_modules import evaluate
from tests.support.browsers.volunteer import volunteer_at
from tests.support.servers.served import Served, create_trial

SECRET = "abcdefgh234567abcdefgh23"
LINK = f"https://noise.example.org/#user=ada&password={SECRET}"
TITLE = "Rue <b>Calme</b>; été, \\ " + "é🔊" * 20
GERMAN = """
page.connected = "Verbunden"
consent.agree = "<i>Ja</i>"
measure.strat = "Los"
"""


def test_a_pasted_link_is_found_or_its_fault_is_named():
    login, cut = {"user": "ada", "password": SECRET}, {"fault": "cutShort"}
    cases = {
        LINK: login,
        f"See https://example.org/ first. Your link: <{LINK}>. Thanks!": login,
        f"\u200b{LINK[:-9]}\r\n{LINK[-9:]}".replace("&", "&amp;"): login,
        f"noise.example.org/#invite={SECRET[:16].upper()}": {"invite": SECRET[:16]},
        f"https://noise.example.org/#invite={SECRET[:15]}": cut,
        LINK.replace("noise", "other"): {"fault": "elsewhere", "host": "other.example.org"},
        LINK.replace(".org", ".org:8"): {"fault": "elsewhere", "host": "noise.example.org:8"},
        "": {"fault": "notALink"},
        SECRET: {"fault": "notALink"},
        **{LINK[:end]: cut for end in range(len("https://n"), len(LINK))},
    }
    here = "{protocol: 'https:', host: 'noise.example.org'}"
    found = evaluate(
        "joining/pasted-link.js", f"input.map((text) => m.readPasted(text, {here}))", [*cases]
    )
    assert dict(zip(cases, found, strict=True)) == cases


def test_reminders_keep_their_hour_over_a_clock_change_and_end_with_the_study(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Paris")
    plan = "from: new Date(2027, 2, 26, 19), to: new Date(2027, 2, 29), hour: 18, minute: 30"
    times = evaluate("joining/reminder.js", f"m.reminderTimes({{{plan}, everyDays: 1}})")
    assert times == ["2027-03-27T17:30:00.000Z", "2027-03-28T16:30:00.000Z"]


def test_an_agreement_made_on_the_released_page_holds_until_the_terms_change():
    agreed = (
        "The organisers see your route and keep it for 1,000 days. Other volunteers see only an "
        "area's level, with no names, once 3 people have measured there or 24\u00a0h have passed."
    )
    study = {"consent_version": "v1", "consent_text": ""}
    config = {"retention_days": 1000, "min_contributors": 3, "delay_s": 86_400, "study": study}
    configs = [config, config | {"delay_s": 60}, config | {"study": study | {"consent_text": "x"}}]
    configs.append(config | {"study": study | {"published_from": 3}})
    asked = "input[1].map((config) => m.hasAgreed({agreedTo: input[0]}, config))"
    assert evaluate("study/agreement.js", asked, [agreed, configs]) == [True, False, False, False]


def paste(person, text):
    person.page.locator("#pasted").fill(text)
    person.page.keyboard.press("Enter")


def check_reminder(raw, password):
    assert all(len(row) <= 75 and row.decode() for row in raw.removesuffix(b"\r\n").split(b"\r\n"))
    unfolded = raw.decode().replace("\r\n ", "")
    assert password not in unfolded
    fields = dict(line.split(":", 1) for line in unfolded.splitlines())
    assert fields["SUMMARY"] == "Mesurer le bruit\u00a0: " + re.sub(r"([\\;,])", r"\\\1", TITLE)
    assert re.fullmatch(r"\d{8}T180000", fields["DTSTART"])
    assert fields["RRULE"] == "FREQ=DAILY;INTERVAL=1;COUNT=30"


def test_a_volunteer_comes_back_in_french_and_moves_to_a_phone_in_german(tmp_path):
    folder = create_trial(tmp_path, trial={"title": TITLE}, http={"tiles_url": ""})
    (folder / "languages").mkdir()
    (folder / "languages/de.toml").write_text(GERMAN)
    with Served(folder) as served, chromium(whole=True) as browser:
        assert "write measure.start if you meant that" in served.log_file.read_text()
        login = served.enrol("ada")
        clipboard = ("clipboard-read", "clipboard-write")
        with volunteer_at(browser, clipboard, locale="fr-CA") as ada:
            page = ada.page
            page.goto(f"{served.url}/#invite={SECRET[:16]}")
            ada.sees("Cette invitation est inconnue")
            paste(ada, login.join_url[:-3])
            ada.sees("Ce lien est incomplet")
            paste(ada, login.join_url.replace(login.password, SECRET))
            ada.sees("Ce lien est celui d\u2019une autre étude ou")
            paste(ada, login.join_url)
            ada.press("J\u2019accepte de participer")
            ada.sees("Connecté")
            expect(page.locator("html")).to_have_attribute("lang", "fr-CA")
            ada.press("Temps")
            expect(page.locator("#usable")).to_have_text("5 min")

            page.locator("[data-view=walks]").click()
            page.get_by_text("Me rappeler de mesurer").click()
            with page.expect_download() as download:
                ada.press("Télécharger le rappel")
            check_reminder(Path(download.value.path()).read_bytes(), login.password)
            page.locator("[data-view=privacy]").click()
            ada.press("Copier mon lien")
            ada.sees("Copié.")
            link = page.evaluate("navigator.clipboard.readText()")
            manifest = page.context.new_cdp_session(page).send("Page.getAppManifest")
            assert (manifest["errors"], manifest["manifest"]["name"]) == ([], TITLE)

        with volunteer_at(browser, (), locale="de-AT") as ada:
            ada.page.goto(served.url)
            paste(ada, link)
            ada.press("<i>Ja</i>")
            ada.sees("Verbunden")
            ada.sees("Start measuring")
