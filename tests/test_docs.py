"""The README's examples work as they are written, and the pages' links lead somewhere."""

import doctest
import json
import os
import re
import signal
import subprocess
import sys

import pytest

from tests.support.brokers import free_port
from tests.support.checkouts import CHECKOUT, copy_checkout, outside_env, run
from tests.support.served import get
from tests.support.waiting import wait_until

README = CHECKOUT / "README.md"
PAGES = [README, CHECKOUT / "CONTRIBUTING.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.timeout(600)
def test_the_readmes_commands_work_in_a_fresh_clone(tmp_path):
    clone = copy_checkout(tmp_path / "clone")
    start, trial, second_terminal = re.findall(r"```sh\n(.*?)```", README.read_text(), re.DOTALL)
    demo, test = start.splitlines()

    small = "--phones 5 --slots 1 --speed 1800 --json"
    report = run("sh", "-c", demo, cwd=clone, ARGS=small, PYTHON=sys.executable)
    assert json.loads(report)["readings_stored"] > 0
    said = run("sh", "-c", test, cwd=clone, ARGS="tests/hubbub/client/test_device_link.py")
    assert " passed" in said

    names = ("BROKER_PORT", "HTTP_PORT", "HTTP_METRICS_PORT")
    ports = {f"HUBBUB_{name}": str(free_port()) for name in names}
    with subprocess.Popen(
        ["sh", "-ec", trial], cwd=clone, env=outside_env() | ports, start_new_session=True
    ) as terminal:
        try:
            ready = f"http://127.0.0.1:{ports['HUBBUB_HTTP_PORT']}/readyz"
            wait_until(lambda: terminal.poll() is not None or get(ready)[0] == 200, 120)
            assert terminal.poll() is None
            assert "The ledger is sound" in run("sh", "-ec", second_terminal, cwd=clone, **ports)
        finally:
            if terminal.poll() is None:
                os.killpg(terminal.pid, signal.SIGTERM)
    assert json.loads((clone / "noise.geojson").read_text())["type"] == "FeatureCollection"
    assert run("git", "status", "--porcelain", cwd=clone) == ""


def test_the_readmes_python_gives_what_it_shows():
    failed, attempted = doctest.testfile(str(README), module_relative=False)
    assert attempted
    assert not failed


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in README.read_text()] == []


def test_every_link_within_the_project_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]*)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []
