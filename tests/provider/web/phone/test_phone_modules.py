"""The phone page's modules one at a time, in Chromium, with no provider behind them."""

import base64
import json

import numpy as np
import pytest
from scipy.io import wavfile

from provider.web.pages import STATIC
from tests.hubbub.acoustics.test_weighting import CLASS_1_DB, NOMINAL_DB
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.recordings import recording
from tests.support.servers.served import Served, create_trial

LEVELS = """async ([rate, encoded]) => {
  const samples = new Float32Array(Uint8Array.from(atob(encoded), (c) => c.charCodeAt(0)).buffer);
  const context = new OfflineAudioContext(1, samples.length, rate);
  await context.audioWorklet.addModule("/static/phone/level-worklet.js");
  const buffer = context.createBuffer(1, samples.length, rate);
  buffer.copyToChannel(samples, 0);
  const source = new AudioBufferSourceNode(context, { buffer });
  const meter = new AudioWorkletNode(context, "level-meter");
  source.connect(meter).connect(context.destination);
  source.start();
  const levels = [];
  await new Promise((resolve) => {
    meter.port.onmessage = ({ data }) => levels.push(data) === samples.length / rate && resolve();
    context.startRendering();
  });
  return levels;
}"""
# Stands in for the MQTT connection, so that a test can be the provider.
FAKE_LINK = """
let ids = 0;
export const newId = () => `id${ids++}`;
export class Link {
  connected = true;
  open() {}
  subscribe() {}
  send(kind, body) { window.sent.push({ kind, ...body }); }
}"""
CONVERSE = """async () => {
  const { Memory } = await import("/static/phone/memory.js");
  const { Outbox } = await import("/static/phone/link/outbox.js");
  const { Conversation } = await import("/static/phone/link/conversation.js");
  const memory = new Memory("ada");
  window.outbox = await Outbox.open("ada", memory, 3);
  window.talk = new Conversation({}, outbox, memory, 3600);
  window.sent = [];
  let steadyMs = 0;
  let wallMs = 5e11;
  performance.now = () => steadyMs;
  Date.now = () => wallMs + steadyMs;
  window.setPhoneClock = (seconds) => (wallMs += seconds * 1000);
  window.after = async (seconds) => {
    steadyMs += seconds * 1000;
    for (let turn = 0; turn < 3; turn++) {
      talk.tick();
      await outbox.oldest(1);
    }
    return sent.splice(0);
  };
}"""
NOW = 1_797_829_200


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    assert (STATIC / "vendor").is_dir(), "the browser libraries are missing; reinstall Hubbub"
    with Served(create_trial(tmp_path_factory.mktemp("trial"), http={"tiles_url": ""})) as served:
        yield served.url


@pytest.fixture
def page(browser, url):
    with fresh_page(browser) as page:
        page.route(
            "**/link.js", lambda r: r.fulfill(body=FAKE_LINK, content_type="text/javascript")
        )
        page.goto(url)
        yield page


def levels_of(page, samples, rate_hz):
    encoded = base64.b64encode(np.asarray(samples, "<f4").tobytes()).decode()
    return page.evaluate(LEVELS, [rate_hz, encoded])


@pytest.mark.parametrize("rate_hz", [44_100, 48_000])
def test_the_weighting_is_inside_the_class_1_limits(page, rate_hz):
    impulse = page.evaluate(
        """async (rate) => {
          const filter = new (await import("/static/phone/weighting.js")).AWeighting(rate);
          return JSON.stringify(Array.from({ length: rate }, (_, at) => filter.next(at ? 0 : 1)));
        }""",
        rate_hz,
    )
    response = np.array(json.loads(impulse))
    for n, nominal_db in enumerate(NOMINAL_DB, -14):
        turns = 1000 * 10 ** (n / 10) * np.arange(rate_hz) / rate_hz
        gain_db = 20 * np.log10(abs(response @ np.exp(-2j * np.pi * turns)))
        low_db, high_db = CLASS_1_DB.get(n, (-1, 1))
        assert low_db <= gain_db - nominal_db <= high_db, n


def test_speech_gives_its_listed_level(page):
    rate_hz, samples = wavfile.read(recording("speech.wav"))
    levels = levels_of(page, samples[: len(samples) // rate_hz * rate_hz] / 32768, rate_hz)
    level_db = 10 * np.log10(np.mean(10 ** (np.array(levels) / 10)))
    print(f"speech.wav: {level_db:.2f} dB")
    assert level_db == pytest.approx(-33.76, abs=0.1)


def test_a_second_that_was_partly_muted_has_no_level(page):
    sound = np.sin(2 * np.pi * 1000 * np.arange(3 * 48_000) / 48_000)
    sound[60_000:90_000] = 0
    full = pytest.approx(-3.01, abs=0.02)
    assert levels_of(page, sound, 48_000) == [full, None, full]


class Provider:
    def __init__(self, page):
        self.run = page.evaluate
        self.run(CONVERSE)
        [ping] = self.after(0)
        self.say("status", online=True, slot_s=3600, speed=1)
        self.receipt(ping)
        self.receipt(self.after(0)[0])

    def say(self, kind, **body):
        self.run("([kind, body]) => talk.onMessage(kind, body)", [kind, body])

    def receipt(self, batch, now=NOW):
        self.say("receipt", id=batch["id"], now=now, accepted=len(batch["readings"]), duplicate=0)

    def after(self, seconds):
        """What the page sends once this much more time has passed."""
        return self.run("s => after(s)", seconds)

    def store(self, *times):
        self.run(
            "async (times) => { for (const time of times) await outbox.add({time}) }", [*times]
        )


@pytest.fixture
def provider(page):
    return Provider(page)


def test_a_receipt_removes_only_its_own_readings_from_the_outbox(provider):
    provider.store(1, 2)
    [batch] = provider.after(0)
    provider.store(3)
    provider.receipt(batch)
    assert [later["readings"] for later in provider.after(30)] == [[{"time": 3}]]


def test_readings_that_the_first_released_page_left_waiting_are_kept(page):
    page.evaluate("""() => new Promise((resolve) => {
      const opening = indexedDB.open("hubbub/ada", 1);
      opening.onupgradeneeded = () => {
        const store = opening.result.createObjectStore("readings", { autoIncrement: true });
        for (const time of [1, 2]) store.add({ time });
      };
      opening.onsuccess = () => resolve(opening.result.close());
    })""")
    page.evaluate(CONVERSE)
    assert page.evaluate("[outbox.size, outbox.lost]") == [2, 0]
    assert page.evaluate("outbox.oldest(9)") == [{"time": 1}, {"time": 2}]


def test_a_full_outbox_drops_the_oldest_and_counts_them(provider):
    provider.store(1, 2, 3, 4, 5)
    [batch] = provider.after(0)
    assert [reading["time"] for reading in batch["readings"]] == [3, 4, 5]
    assert provider.run("outbox.dropped") == 2


def times_sent(provider, after_s=30):
    return [reading["time"] for batch in provider.after(after_s) for reading in batch["readings"]]


def test_a_closed_connection_is_opened_again(provider):
    provider.run("""() => {
      const { transaction } = IDBDatabase.prototype;
      IDBDatabase.prototype.transaction = function (...rest) {
        IDBDatabase.prototype.transaction = transaction;
        this.close();
        return transaction.apply(this, rest);
      };
    }""")
    provider.store(1)
    assert not provider.run("outbox.isFailing")
    assert times_sent(provider) == [1]


FULL = """() => {
  window.add = IDBObjectStore.prototype.add;
  IDBObjectStore.prototype.add = function (reading) {
    add.call(this, reading);
    this.transaction.abort();
  };
}"""


def test_full_storage_delivers_from_the_page_and_recovers(provider):
    provider.store(1)
    provider.run(FULL)
    provider.run("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    provider.store(2)
    assert provider.run("[outbox.isFailing, outbox.size]") == [True, 2]
    [batch] = provider.after(0)
    assert batch["readings"] == [{"time": 1}, {"time": 2}]
    provider.run("() => { IDBObjectStore.prototype.add = add; }")
    provider.store(3)
    provider.receipt(batch, now=NOW + 1)
    assert times_sent(provider) == [3]
    assert provider.run("[outbox.isFailing, outbox.lost, talk.totals.delivered]") == [False, 0, 2]


def test_readings_that_went_with_the_page_are_counted_at_the_next_visit(provider, page):
    provider.run(FULL)
    provider.store(1, 2)
    page.reload()
    assert Provider(page).run("[outbox.lost, outbox.size]") == [2, 0]


def test_cleared_storage_is_counted_and_a_late_receipt_takes_no_newer_reading(provider):
    provider.store(1)
    [batch] = provider.after(0)
    provider.store(2)
    provider.run("""() => new Promise((resolve) => {
      localStorage.clear();
      indexedDB.deleteDatabase("hubbub/ada").onsuccess = () => resolve();
    })""")
    provider.store(3)
    provider.receipt(batch)
    assert (times_sent(provider), provider.run("outbox.lost")) == ([3], 2)


def test_storage_that_never_answers_holds_nothing_up(provider):
    provider.run("""() => {
      IDBDatabase.prototype.transaction = () => { throw new Error("closed"); };
      indexedDB.open = () => ({});
      const wait = setTimeout;
      window.setTimeout = (then, ms) => wait(then, ms / 100);
    }""")
    provider.store(1)
    assert provider.run("outbox.isFailing")
    assert times_sent(provider) == [1]


def test_recalled_readings_are_not_sent_again(provider):
    provider.store(1, 2)
    provider.after(0)
    provider.run("talk.recall((reading) => reading.time === 1)")
    assert [batch["readings"] for batch in provider.after(30)] == [[{"time": 2}]]


@pytest.mark.parametrize("shift_s", [-5400, 5400])
def test_setting_the_phones_clock_does_not_move_the_trials(provider, shift_s):
    provider.run("s => setPhoneClock(s)", shift_s)
    [ping] = provider.after(10)
    provider.receipt(ping, now=NOW + 10)
    assert provider.run("talk.clock.now()") == pytest.approx(NOW + 10, abs=0.01)
