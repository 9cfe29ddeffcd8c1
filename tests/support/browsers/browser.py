"""Debian's Chromium, driven by Playwright. It can resolve no host, so it loads nothing outside.

Give a fixture made from `chromium` module scope at most: while Playwright runs, it holds the
thread's event loop, and async tests in the same worker could not start theirs.
"""

from contextlib import contextmanager

import numpy as np
from playwright.sync_api import expect, sync_playwright
from scipy.io import wavfile

from tests.support.servers.brokers import system_program

# It leads to loopback too, but the browser does not count it as a secure origin.
INSECURE_HOST = "insecure.test"
PHONE = {"viewport": {"width": 360, "height": 720}, "is_mobile": True, "has_touch": True}
PATIENCE_MS = 30_000
_FEATURES_OFF = (
    # Each window would load the address bar's pop-ups, which cost as much as the page under test.
    "WebUIOmniboxAimPopup",
    "WebUIOmniboxPopup",
    # Each of these is a process more to start.
    "AudioServiceOutOfProcess",
    "SpareRendererForSitePerProcess",
    # This list replaces Playwright's, so it repeats what of that keeps a test steady and quiet.
    "AvoidCorsURLLoaderRestartOnRedirect",
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PaintHolding",
    "PreconnectToSearch",
)


def hiss(folder):
    """A WAV file of seeded, steady noise for a microphone to play."""
    noise = np.random.default_rng(5).normal(0, 100, 480_000).astype(np.int16)
    wavfile.write(path := folder / "hiss.wav", 48_000, noise)
    return path


@contextmanager
def chromium(microphone=None, *, whole=False):
    """A browser whose microphone plays this WAV file round and round.

    Chromium's headless shell is the same engine without the windows and profiles, and takes a third
    less CPU time. Only the `whole` browser can refuse the microphone or read an app's manifest.
    """
    name = "chromium" if whole else "chromium-headless-shell"
    program = system_program(name, name)
    arguments = [
        f"--host-resolver-rules=MAP {INSECURE_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
        "--use-fake-device-for-media-stream",
        "--deny-permission-prompts",
        *([] if whole else ["--use-fake-ui-for-media-stream"]),
        f"--disable-features={','.join(_FEATURES_OFF)}",
        # The pages need no graphics card, and imitating one is slower than drawing directly.
        *("--disable-gpu", "--disable-software-rasterizer", "--in-process-gpu"),
        "--enable-features=CDPScreenshotNewSurface,NetworkServiceInProcess2",
    ]
    if microphone:
        arguments.append(f"--use-file-for-fake-audio-capture={microphone}")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=arguments)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def fresh_page(browser, **options):
    """A page with empty storage. A script error or a breach of the page's policy fails the test."""
    faults = []

    def note(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    if browser.browser_type.name == "chromium":
        # A gliding needle would have the page drawn sixty times a second.
        options.setdefault("reduced_motion", "reduce")
    with browser.new_context(**options) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.on("weberror", lambda fault: faults.append(fault.error.stack or fault.error))
        context.on("console", note)
        yield context.new_page()
    assert not faults, faults
