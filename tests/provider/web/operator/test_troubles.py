"""Each trouble is caused for real. The page in Chromium names it within a minute, and clears."""

import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from provider.system.child_process import tethered
from provider.web.operator.sessions import login_link
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.in_memory import LYON, walk
from tests.support.servers.brokers import Mosquitto, system_program
from tests.support.servers.served import HUBBUB, Device, Served, create_trial, hubbub
from tests.support.waiting import wait_until

MINUTE_MS = 60_000
LAT, LON = LYON
AREA = [LON - 0.1, LAT - 0.1, LON + 0.1, LAT + 0.1]
SWAPPED = [LAT - 0.1, LON - 0.1, LAT + 0.1, LON + 0.1]
# `hubbub`, whose clock goes a year ahead on SIGUSR1 and back on SIGUSR2.
WITH_A_STEPPED_CLOCK = """
import signal, time
from testbed.cli import main
real, step = time.time, [0]
time.time = lambda: real() + step[0]
signal.signal(signal.SIGUSR1, lambda *_: step.insert(0, 365 * 86400))
signal.signal(signal.SIGUSR2, lambda *_: step.insert(0, 0))
main()
"""
# The trial's folder, $0, is moved to a small disk that only this provider sees.
ON_A_SMALL_DISK = (
    'cp -a "$0" "$0.seed" && mount -t tmpfs -o size=256m tmpfs "$0" && cp -a "$0.seed/." "$0"'
    ' && exec "$@"'
)


class Launched(Served):
    """Served by a command of the test's own."""

    def __init__(self, folder, command):
        super().__init__(folder)
        self._command = [*command, "serve", "--dir", folder]
        self.log_file = folder.with_name("serve.log")

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = self._running.enter_context(
                tethered(self._command, stdout=log, stderr=log)
            )
        wait_until(lambda: self.process.poll() is not None or self.is_ready())
        assert self.process.poll() is None, self.log_file.read_text()

    def problems(self):
        return set(re.findall(r'^hubbub_problem{.*check="(\w+)"', self.scrape(), re.MULTILINE))

    def logs(self, words):
        wait_until(lambda: words in self.log_file.read_text())


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker


@pytest.fixture(scope="module")
def served(tmp_path_factory, broker):
    folder = tmp_path_factory.mktemp("troubles") / "trial"
    create_trial(folder, broker={"url": broker.url}, http={"tiles_url": ""})
    with Launched(folder, [sys.executable, "-c", WITH_A_STEPPED_CLOCK]) as served:
        yield served


@pytest.fixture(scope="module")
def page(browser, served):
    with fresh_page(browser) as page:
        page.goto(login_link(served.trial))
        is_clear(page)
        yield page


def names(page, *causes):
    for cause in causes:
        expect(page.locator("#problems")).to_contain_text(cause, timeout=MINUTE_MS)
    expect(page.locator("#wrong")).not_to_have_class("good")


def is_clear(page):
    """The machine's own disk may be filling, so that warning alone is let pass."""
    others = page.locator("#problems li").filter(has_not_text="The disk is filling")
    expect(others).to_have_count(0, timeout=MINUTE_MS)
    expect(page.locator("#wrong")).to_contain_text(re.compile("Nothing found|1 to check"))
    expect(page.locator("#trouble")).to_be_empty(timeout=MINUTE_MS)


def test_a_stopped_provider_and_a_swapped_area(page, served, monkeypatch):
    login = served.enrol("ann")

    def restart_and_walk(area, batch):
        monkeypatch.setenv("HUBBUB_STUDY_AREA", str(area))
        served.start()
        readings = {"id": batch, "readings": walk(time.time() - 5, 5)}
        with Device(login) as ann:
            return ann.ask("readings", readings)["accepted"]

    served.stop()
    names(page, "The provider does not answer", "start hubbub serve again")
    assert restart_and_walk(SWAPPED, "first") == 0
    names(page, "latitude and longitude look swapped in study.area: 5 from ann")
    expect(page.locator("#problems")).not_to_contain_text("does not answer")
    wait_until(lambda: "readings" in served.problems())
    served.logs("fault (readings): readings are refused as outside_area")
    assert not re.search(r"\bann\b", served.scrape() + served.log_file.read_text())
    served.stop()
    assert restart_and_walk(AREA, "second") == 5
    is_clear(page)


def test_a_frozen_provider(page, served):
    served.process.send_signal(signal.SIGSTOP)
    try:
        names(page, "The provider does not answer")
    finally:
        served.process.send_signal(signal.SIGCONT)
    is_clear(page)


def test_a_stopped_broker(page, served, broker):
    broker.stop()
    names(page, "Cannot use the broker", "broker.url")
    expect(page.locator("#problems")).not_to_contain_text("The store")
    assert served.problems() - {"disk"} == {"broker"}
    broker.start()
    is_clear(page)
    served.logs("cleared (broker)")
    assert "broker" not in served.problems()


def test_a_clock_a_year_ahead(page, served):
    served.process.send_signal(signal.SIGUSR1)
    expect(page.locator("#trouble")).to_contain_text("clock has jumped ahead", timeout=MINUTE_MS)
    page.get_by_label("Password").fill(served.trial.keys.operator_password)
    page.get_by_role("button", name="Log in").click()
    names(page, "The clock has jumped ahead by 365 days", "hubbub clock --repair")
    served.logs("warning (clock): the clock has jumped ahead")
    served.process.send_signal(signal.SIGUSR2)
    names(page, "behind a time that the trial has reached")
    assert hubbub("clock", "--repair", "--dir", served.folder).returncode == 0
    is_clear(page)
    wait_until(lambda: "clock" not in served.problems())


def test_a_full_disk(browser, tmp_path):
    apart = [system_program("unshare", "util-linux"), "--map-root-user", "--mount"]
    if subprocess.run([*apart, "true"], check=False).returncode:
        pytest.skip("a small disk needs a user namespace, and this system allows none")
    folder = create_trial(tmp_path / "trial", http={"tiles_url": ""})
    with ExitStack() as stack:
        command = [*apart, "sh", "-c", ON_A_SMALL_DISK, folder, *HUBBUB]
        served = stack.enter_context(Launched(folder, command))
        page = stack.enter_context(fresh_page(browser))
        page.goto(login_link(served.trial))
        expect(page.locator("#wrong")).to_contain_text("Nothing found")
        filler = Path(f"/proc/{served.process.pid}/root{folder}/filler")
        with filler.open("wb", buffering=0) as file, pytest.raises(OSError, match="No space"):
            file.writelines(bytes(2**20) for _ in range(257))
        names(page, "The disk is full", "Free at least 8 MiB")
        page.reload()
        names(page, "The disk is full")
        wait_until(lambda: served.problems() == {"disk", "store"})
        filler.unlink()
        expect(page.locator("#wrong")).to_contain_text("Nothing found", timeout=MINUTE_MS)
        served.logs("cleared (disk)")
