"""The phone page in Chromium, against a real `hubbub serve`."""

import base64
import csv
import itertools
import json
import re
import statistics
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.io import wavfile

from hubbub.recordings.fields import Hints
from provider.people.enrolment import Roster, find
from provider.records.export_readings import csv_of_user
from provider.records.importing import import_file
from provider.rules.rewards.cost import Profile
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.browsers.browser import INSECURE_HOST, chromium
from tests.support.browsers.volunteer import START, volunteer_at
from tests.support.inputs.journeys import northward, readings_along, write_table
from tests.support.servers.served import Served, create_trial, hubbub, started
from tests.support.trials.field_trials import field_rules
from tests.support.trials.web_trials import pages_of
from tests.support.waiting import wait_until

TITLE = "Rue <b>Calme</b> & co"
NAMES = (f"walker{number}" for number in itertools.count())
# Notes each reading that the page makes, and those still being saved, where they outlast a reload.
NOTE_READINGS = """{
  const add = IDBObjectStore.prototype.add;
  IDBObjectStore.prototype.add = function (reading) {
    for (const list of ["made", "saving"]) {
      sessionStorage[list] = `${sessionStorage[list] ?? ""} ${reading.time}`;
    }
    this.transaction.addEventListener("complete", () => (sessionStorage.saving = ""));
    return add.call(this, reading);
  };
}"""
SET_HIDDEN = """hidden => {
  Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
  document.dispatchEvent(new Event("visibilitychange"));
}"""
KEEP_DEVICES = """{
  const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
  navigator.mediaDevices.getUserMedia = async (wish) => (window.stream = await ask(wish));
  const lock = navigator.wakeLock.request.bind(navigator.wakeLock);
  navigator.wakeLock.request = async (kind) => (window.awake = await lock(kind));
}"""
# It is an older iPhone's Home Screen icon with no IndexedDB. It notes the order in which it is
# asked for things, and can gain devices.
AWKWARD_PHONE = """{
  delete window.indexedDB;
  Object.defineProperty(navigator, "userAgent", { value: "iPhone; CPU iPhone OS 18_3 like" });
  navigator.standalone = true;
  const { mediaDevices: media, wakeLock } = navigator;
  const [ask, lock] = [media.getUserMedia.bind(media), wakeLock.request.bind(wakeLock)];
  const devices = [{ kind: "audioinput" }];
  window.asked = [];
  media.getUserMedia = (wish) => asked.push("microphone") && ask(wish);
  wakeLock.request = (kind) => asked.push("lock") && lock(kind);
  media.enumerateDevices = async () => devices;
  window.connect = (kind) => {
    devices.push({ kind });
    media.dispatchEvent(new Event("devicechange"));
  };
}"""


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Seeded noise with more bass than treble, and the same level in every second."""
    white = np.fft.rfft(np.random.default_rng(5).normal(size=48_000))
    pink = np.fft.irfft(white / np.sqrt(np.maximum(np.arange(len(white)), 20)))
    path = tmp_path_factory.mktemp("sound") / "street.wav"
    wavfile.write(path, 48_000, np.tile(pink / pink.std() * 100, 10).round().astype(np.int16))
    return path


@pytest.fixture(scope="module")
def browser(street):
    with chromium(microphone=street) as browser:
        yield browser


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = create_trial(
        tmp_path_factory.mktemp("trial"),
        trial={"title": TITLE},
        # At the start of a slot, so that none closes unless a test asks.
        clock={"start": 1_797_829_200},
        http={"tiles_url": ""},
        quota={"scheme": "ea", "total": "fixed", "lease_s": 2, "welcome_s": 0},
        map={"max_speed_m_s": 7},
    )
    with Served(folder) as served:
        yield served


@pytest.fixture
def login(served):
    return served.enrol(next(NAMES))


@pytest.fixture
def person(browser):
    with volunteer_at(browser) as person:
        yield person


def stored(served, login):
    with served.trial.database.read() as connection:
        [user] = find(connection, [login.user])
        return list(csv.DictReader("".join(csv_of_user(connection, user)).splitlines()))


def measure(person, readings):
    before = person.figure("waiting") + person.figure("delivered")
    person.press("Start measuring")
    person.walk_until(
        lambda: person.figure("waiting") + person.figure("delivered") >= before + readings
    )
    person.press("Stop")


def test_a_passenger_is_told_that_a_ride_earns_nothing(served, login, person, tmp_path):
    path = northward((60, 12)) - (0, 720)
    write_table(tmp_path / "drive.csv", readings_along(path, served.trial.now() - 70))
    assert import_file(served.trial, tmp_path / "drive.csv", Hints(user=login.user)).in_vehicle
    person.join(login.join_url)
    person.press("Start measuring")
    person.sees("You seem to be in a vehicle")
    person.press("Stop")
    expect(person.page.locator("#problem")).to_be_empty()


def test_a_volunteer_measures_earns_spends_and_is_denied(browser, tmp_path):
    folder = create_trial(
        tmp_path,
        trial={"title": TITLE},
        clock={"start": 1_797_829_200},
        http={"tiles_url": ""},
        quota={"total": "fixed", "sigma": 0, "lease_s": 2, "welcome_s": 0, "burst_limit": 1.5},
    )
    with Served(folder) as served, volunteer_at(browser) as person:
        page, login, requests = person.page, served.enrol("ada"), []
        page.on("request", lambda request: requests.append((request.url, request.headers)))
        page.goto(login.join_url)
        person.sees("No audio leaves your phone")
        expect(page.get_by_role("heading", level=1)).to_have_text(TITLE)
        assert page.url == f"{served.url}/"
        assert not person.sent("readings")

        person.press("I agree to take part")
        person.until(
            lambda: person.sent("demand") == [{"demand_s": 600, "standing": True, "chosen_at": 0}]
        )
        person.press("Time")
        page.locator("#time").get_by_text("Details", exact=True).click()
        # Finer than the slider's minutes, so that the quota is soon spent.
        page.get_by_role("slider").evaluate("slider => slider.step = 1")
        page.get_by_role("slider").fill("4")
        person.press("Measure")
        measure(person, readings=3)
        person.until(lambda: person.figure("waiting") == 0)
        assert len({row["lat"] for row in stored(served, login)}) > 1

        served.next_slot()
        person.press("Time")
        person.sees("You asked for 4 sec and got 4 sec")
        person.sees("Asking for 1 hr would have got you")
        expect(page.locator("#usable")).to_have_text("4 sec")
        expect(page.locator("#time-lasts")).to_contain_text("for the next round only")
        assert not person.sent("service")

        person.note_map_words()
        person.press("Map")
        person.sees("You have had all that your request allows")
        shown = person.map_words()
        in_order = "Using your map time.*1 area, at 69 dB.*Using spare time.*No map time"
        assert re.search(in_order, shown, re.DOTALL)
        assert "★ earns most" in shown
        [entry] = served.trial.ledger(served.trial.slots()[-1].start)
        assert (entry.used_s, entry.burst_s) == pytest.approx((4, 2))

        page.reload()
        person.sees("Connected")
        person.press("Time")
        person.sees("0 sec of 4 sec")
        assert all(url.startswith(served.url) for url, _ in requests)
        assert login.password not in json.dumps(requests) + served.log_file.read_text()


def test_under_the_field_rules_an_empty_map_is_free_and_points_last(browser, tmp_path):
    # A second of each kind is soon spent. A free look falls due again only after the test.
    quota = {"welcome_s": 1, "per_person_s": 1, "demand_shares": 1, "short_look_s": 0, "sigma": 0}
    rules = field_rules(clock={"start": 1_797_829_200}, http={"tiles_url": ""}, quota=quota)
    with Served(create_trial(tmp_path, **rules)) as served, volunteer_at(browser) as person:
        page = person.page
        person.join(served.enrol("ada").join_url)
        person.move(0, accuracy=500)
        person.press("Start measuring")
        person.sees("Your position is too rough")
        person.press("Map")
        person.sees("This look is free")
        expect(page.locator(".hint")).to_have_count(5)
        expect(page.locator("#lease-left")).to_have_text("")
        looks = len(person.sent("service"))
        assert looks <= 2
        person.press("Zoom out")
        person.until(lambda: len(person.sent("service")) > looks)
        person.note_map_words()
        person.walk_until(lambda: "1 area" in person.map_words())

        person.press("Measure")
        person.press("Stop")
        person.until(lambda: person.figure("waiting") == 0)
        served.next_slot()
        served.next_slot()
        person.press("Time")
        page.locator("#time").get_by_text("Details", exact=True).click()
        person.sees("Nothing new.")
        person.sees("You asked for 10 min. Your points let 1 sec of that count, and you got 1 sec.")
        expect(page.locator("#time-lasts")).to_contain_text("half as much after 7 days")
        expect(page.locator("#advice")).to_be_hidden()
        person.press("Map")
        person.sees("You have had all that your points allow")


def test_cut_off_and_reloaded_it_loses_no_reading(served, login, person):
    page = person.page

    def noted(name):
        return set(map(float, page.evaluate(f"sessionStorage.{name}").split()))

    page.add_init_script(NOTE_READINGS)
    person.join(login.join_url)
    is_kept = "caches.match('/static/phone/weighting.js').then(Boolean)"
    person.until(lambda: page.evaluate(is_kept))
    person.press("Start measuring")
    person.walk_until(lambda: person.figure("delivered"))
    served.stop()
    try:
        person.sees("Not connected")
        person.walk_until(lambda: person.figure("waiting") >= 4)
        page.reload()
        person.sees("This walk was interrupted")
        # The browser may or may not finish a write that is under way as the page goes.
        cut_short = noted("saving")
        assert person.figure("waiting") >= 2
        measure(person, readings=2)
    finally:
        served.start()
    page.reload()
    person.sees("Connected")
    person.until(lambda: person.figure("waiting") == 0)

    times = [float(row["time"]) for row in stored(served, login)]
    assert noted("made") - cut_short <= set(times) <= noted("made")
    assert len(times) == person.figure("delivered") >= 5


def test_page_and_node_agree_on_the_same_sound(served, login, person, street):
    person.page.add_init_script(KEEP_DEVICES)
    person.join(login.join_url)
    measure(person, readings=5)
    person.until(lambda: person.figure("waiting") == 0)
    assert person.page.evaluate("awake.released && !stream.active")

    node = hubbub("node", "--audio", street, "--at", "45.76,4.83", "--print", cwd=street.parent)
    assert node.returncode == 0, node.stderr
    node_db = statistics.median(json.loads(line)["laeq_db"] for line in node.stdout.splitlines())
    page_db = statistics.median(float(row["laeq_db"]) for row in stored(served, login))
    print(f"page {page_db} dB, node {node_db} dB")
    assert page_db == pytest.approx(node_db, abs=0.3)


def test_the_map_spends_nothing_unless_it_is_open_and_visible(served, login, person):
    def looks():
        return sum(not asked.get("done") for asked in person.sent("service"))

    def stays_silent():
        asked, until = looks(), served.trial.now() + 3
        person.until(lambda: served.trial.now() > until)
        return looks() == asked

    person.join(login.join_url)
    measure(person, readings=1)
    person.until(lambda: person.figure("waiting") == 0)
    served.next_slot()
    person.press("Map")
    person.sees("Using your map time")
    person.page.evaluate(SET_HIDDEN, True)
    assert stays_silent()
    asked = len(person.sent("service"))
    person.page.evaluate(SET_HIDDEN, False)
    person.until(lambda: len(person.sent("service")) > asked)
    person.press("Measure")
    assert stays_silent()


def test_nothing_is_sent_from_a_quiet_zone(served, login, person):
    person.join(login.join_url)
    person.press("Privacy")
    person.press("Set it where I am now")
    person.sees("On: it hides at least 200 m")
    person.page.reload()
    person.sees("Quiet zone: 200 m")
    person.page.evaluate("localStorage.clear()")
    person.sees("This browser has not kept your quiet zone")
    person.move(190)
    person.press("Start measuring")
    person.sees("You are in your quiet zone")
    person.sees("Like a busy street")
    person.move(300)
    person.walk_until(lambda: person.figure("delivered"))
    sent = [reading["lat"] for batch in person.sent("readings") for reading in batch["readings"]]
    assert (min(sent) - START["latitude"]) * 111_195 > 400


def test_a_missing_fix_and_a_muted_microphone_get_a_sentence_and_no_reading(login, person):
    person.page.add_init_script(KEEP_DEVICES)
    person.join(login.join_url)
    person.page.context.set_geolocation(None)
    person.press("Start measuring")
    person.sees("Your position is not known, so")
    person.move(0, accuracy=900)
    person.sees("Your position is too rough to map, so")
    person.page.evaluate("stream.getTracks()[0].enabled = false")
    person.sees("Listening…")
    person.move(1)
    person.sees("The microphone is silent, so")
    assert person.figure("waiting") == person.figure("delivered") == 0


def test_a_walk_without_storage_is_delivered_and_a_headset_ends_it(served, login, person):
    page = person.page
    page.add_init_script(AWKWARD_PHONE)
    person.join(login.join_url)
    person.sees("Keep a place private")
    person.sees("This browser cannot store readings, so keep this page open")
    person.press("Start measuring")
    person.walk_until(lambda: person.figure("delivered"))
    assert page.evaluate("asked")[:2] == ["lock", "microphone"]
    person.sees("Measuring pauses when the screen locks")
    page.evaluate("connect('audiooutput')")
    before = person.figure("waiting")
    person.walk_until(lambda: person.figure("waiting") > before)
    page.evaluate("connect('audioinput')")
    person.sees("The microphone has changed, so")
    person.until(lambda: person.figure("waiting") == 0)
    assert len(stored(served, login)) == person.figure("delivered")


def test_a_socket_that_never_opens_gets_a_sentence_if_http_works(login, person):
    # The provider refuses a socket at any other path.
    person.page.add_init_script(
        "WebSocket = class extends WebSocket { constructor(url, kind) { super(url + 2, kind) } }"
    )
    person.page.goto(login.join_url)
    person.press("I agree to take part")
    person.sees("This page loads but its live connection is blocked, so")


def test_a_link_that_cannot_work_gets_a_sentence(served, login, person):
    page = person.page
    page.goto(login.join_url.replace("127.0.0.1", INSECURE_HOST))
    person.sees("Phones only measure over a secure link, so")
    assert login.password not in page.url
    page.goto(f"{served.url}/#user={login.user}")
    person.sees("To join, scan your QR code")
    person.join(login.join_url)
    Roster(served.trial).revoke([login.user])
    person.sees("This link no longer works, so")


def test_a_server_without_the_libraries_says_so(login, person):
    def without_libraries(route):
        route.fulfill(json={**route.fetch().json(), "has_libraries": False})

    person.page.route("**/config.json", without_libraries)
    person.page.goto(login.join_url)
    person.sees("Hubbub was installed on this server without its browser libraries")


def test_a_volunteer_downloads_and_withdraws(browser, login):
    calls, statuses = [], [429, 200, 401]

    def answer(route):
        request = route.request
        calls.append((request.method, request.url.split("/me/")[1]))
        secret = base64.b64decode(request.headers["authorization"].removeprefix("Basic "))
        assert secret.decode() == f"{login.user}:{login.password}"
        route.fulfill(status=statuses.pop(0), body="time\n1\n")

    with volunteer_at(browser, service_workers="block") as person:
        page = person.page
        page.route("**/me/{readings.csv,withdraw}", answer)
        person.join(login.join_url)
        person.press("With the screen off")
        person.sees("In its microphone settings, choose “Loudness only”")
        person.sees(f"hubbub/v1/users/{login.user}/up/sensor-logger")
        assert page.evaluate("(m => m.scrollWidth <= 360)(document.querySelector('main'))")

        person.press("Privacy")
        person.press("Download my readings")
        person.sees("There have been too many requests, so")
        with page.expect_download() as download:
            person.press("Download my readings")
        assert Path(download.value.path()).read_text() == "time\n1\n"

        for choice, outcome in [
            ("Keep taking part", "Your readings are in your downloads"),
            ("Erase my data", "Nothing was erased"),
        ]:
            person.press("Withdraw and erase…")
            person.press(choice)
            person.sees(outcome)
        assert calls == [("GET", "readings.csv")] * 2 + [("POST", "withdraw")]

        def lose_the_answer(route):
            response = route.fetch()
            erased.append(response.status)
            route.abort() if is_lost else route.fulfill(response=response)

        erased, is_lost = [], True
        page.route("**/me/withdraw", lose_the_answer)
        page.reload()
        for button in ("Privacy", "Withdraw and erase…", "Erase my data"):
            person.press(button)
        person.sees("Your withdrawal is not confirmed yet")
        assert erased[0] == 200
        page.reload()
        person.sees("Your withdrawal is not confirmed yet")
        is_lost = False
        person.sees("You have withdrawn. You have been erased")
        assert page.evaluate("localStorage.length") == 0
        wait_until(lambda: page.evaluate("indexedDB.databases()") == [])
        page.reload()
        expect(page.get_by_role("alert")).to_have_text(re.compile("To join"))


def logger_address(person):
    return person.page.locator("#logger code").all_text_contents()[:3]


def test_sensor_logger_is_given_the_address_that_the_page_was_reached_at(served, login, person):
    port = free_port()
    with pages_of(served.trial, port) as other_url:
        person.join(login.join_url.replace(served.url, other_url))
        assert logger_address(person) == ["127.0.0.1", str(port), "Off"]


def test_over_https_with_the_lan_certificate_it_gets_a_receipt(browser, tmp_path):
    log_file = create_trial(tmp_path, http={"tiles_url": ""}) / "serve.log"
    argv = ["serve", "--dir", str(tmp_path), "--lan", "--address", "127.0.0.1"]
    with (
        Trial.open(tmp_path) as trial,
        log_file.open("ab") as log,
        started(argv, log) as process,
        # As someone who has chosen Proceed at the browser's warning.
        volunteer_at(browser, ignore_https_errors=True) as person,
    ):
        wait_until(lambda: process.poll() is not None or "Ctrl-C" in log_file.read_text())
        [login] = Roster(trial).enrol({"ann": Profile()})
        port, sockets = trial.settings.http.port, set()
        person.page.on("websocket", lambda socket: sockets.add(socket.url))
        # Under this name, unlike 127.0.0.1, only HTTPS earns the microphone and the position.
        person.join(login.join_url.replace("127.0.0.1", INSECURE_HOST))
        measure(person, readings=1)
        person.until(lambda: person.figure("waiting") == 0)
        assert trial.reading_count() == person.figure("delivered") > 0
        assert sockets == {f"wss://{INSECURE_HOST}:{port}/mqtt"}
        assert logger_address(person) == [INSECURE_HOST, str(port), "On"]
