"""A station's plots, in a browser, for the operator and for its owner."""

import time

import numpy as np
from playwright.sync_api import expect

from hubbub.recordings.fields import Hints
from provider.records.importing import import_file
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import PHONE, chromium, fresh_page
from tests.support.servers.served import Served, create_trial

FITS = "document.documentElement.scrollWidth <= innerWidth"


def test_the_operator_makes_a_station_public_and_its_owner_reads_it_in_french(tmp_path):
    minutes = np.arange(2 * 1440)
    level = 50 + 8 * np.sin(minutes / 229) + np.random.default_rng(1).exponential(2, len(minutes))
    rows = (f"pi,{time.time() // 60 * 60 - 60 * (n + 2)},45.76,4.83,{level[n]}" for n in minutes)
    (table := tmp_path / "pi.csv").write_text("\n".join(["user,time,lat,lon,laeq_db", *rows]))
    folder = create_trial(tmp_path / "trial")
    # The pages show the panel as HTML, so the template must escape what a trial words.
    (folder / "languages").mkdir(exist_ok=True)
    (folder / "languages/fr.toml").write_text('[station]\nterms = "<i>Lden</i> & co"')
    with Served(folder) as served, chromium() as browser:
        login, trial = served.enrol("pi", device="node"), served.trial
        assert import_file(trial, table, Hints()).accepted == len(minutes)

        with fresh_page(browser, **PHONE) as page:
            page.goto(f"{served.url}/operator#password={trial.keys.operator_password}")
            card = page.locator("#stations-card")
            expect(card).to_contain_text("No calibration of the microphone is on record")
            expect(card.get_by_role("img")).to_have_count(5)
            card.get_by_role("button", name="Make it public").click()
            expect(card).to_contain_text("It is public")
            assert page.evaluate(FITS)

        with fresh_page(browser, **PHONE, locale="fr-FR") as page:
            page.goto(login.join_url)
            page.locator("#agree").click()
            card = page.locator("#station")
            expect(card).to_contain_text("l’ont rendue publique")
            expect(card.get_by_role("img", name="La semaine type")).to_be_visible()
            expect(card).to_contain_text("<i>Lden</i> & co")
            expect(card.locator(".plot path").first).to_have_css("fill", "none")
            assert page.evaluate(FITS)
            assert not serious_faults(page)
