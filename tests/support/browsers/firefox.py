"""Debian's Firefox ESR, driven by Playwright over WebDriver BiDi. It loads nothing outside."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from provider.system.child_process import tethered
from tests.support.browsers.browser import PATIENCE_MS
from tests.support.servers.brokers import system_program
from tests.support.waiting import wait_until

# Playwright's own profile already turns off updates, studies and safe browsing.
_PREFERENCES = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "dom.push.connection.enabled": False,
    "datareporting.healthreport.uploadEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "datareporting.usage.uploadEnabled": False,
    "toolkit.telemetry.unified": False,
    # Its microphone plays a tone, and is given without a prompt.
    "media.navigator.streams.fake": True,
    "media.navigator.permission.disabled": True,
    # Processes started ahead of need only slow a short test.
    "dom.ipc.processPrelaunch.enabled": False,
}


@contextmanager
def silent_speaker():
    """The environment of a private PulseAudio. With no speaker, Firefox runs no audio at all."""
    program = system_program("pulseaudio", "pulseaudio")
    # A socket's path must be short, which pytest's folders are not.
    with tempfile.TemporaryDirectory() as home:
        socket = Path(home, "socket")
        environment = {
            **os.environ,
            "HOME": home,
            "XDG_RUNTIME_DIR": home,
            "PULSE_SERVER": f"unix:{socket}",
        }
        argv = [
            program,
            "-n",
            "--exit-idle-time=-1",
            "--realtime=no",
            "--disable-shm",
            "--load=module-null-sink rate=48000",
            f"--load=module-native-protocol-unix auth-anonymous=1 socket={socket}",
        ]
        with tethered(argv, env=environment, stderr=subprocess.DEVNULL):
            wait_until(socket.exists)
            yield environment


@contextmanager
def firefox():
    program = system_program("firefox-esr", "firefox-esr")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        silent_speaker() as environment,
        sync_playwright() as playwright,
        playwright.firefox.launch(
            channel="moz-firefox",
            executable_path=program,
            env=environment,
            firefox_user_prefs=_PREFERENCES,
        ) as browser,
    ):
        yield browser
