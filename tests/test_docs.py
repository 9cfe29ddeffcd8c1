"""The manual's examples work as they are written, and what it links to or names exists."""

import doctest
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tomllib

import msgspec
import pytest
import typer.main

from provider.settings.file import build
from provider.settings.sections import Settings
from provider.system.network import free_port
from testbed import cli
from tests.support.checkouts import CHECKOUT, copy_checkout, lent_bytecode, outside_env, run
from tests.support.pages import code_blocks
from tests.support.servers.served import get, hubbub
from tests.support.waiting import wait_until

README = CHECKOUT / "README.md"
PAGES = [README, CHECKOUT / "CONTRIBUTING.md", *sorted(CHECKOUT.glob("docs/*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def quoted():
    return [span for page in PAGES for span in re.findall(r"`([^`\n]+)`", prose(page))]


def shell_lines():
    return "".join(code_blocks(MANUAL, "sh")).replace("\\\n", "").splitlines()


def named(pattern):
    """What the pattern finds in the manual's commands and quoted names; never nothing."""
    found = {name for text in shell_lines() + quoted() for name in re.findall(pattern, text)}
    assert found
    return sorted(found)


def tracked():
    return run("git", "ls-files", cwd=CHECKOUT).splitlines()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.timeout(600)
def test_the_readmes_commands_work_in_a_fresh_clone(tmp_path, monkeypatch):
    clone = copy_checkout(tmp_path / "clone")
    for name, value in lent_bytecode(tmp_path / "bytecode", clone / ".venv").items():
        monkeypatch.setenv(name, value)
    start, trial, second_terminal = re.findall(r"```sh\n(.*?)```", README.read_text(), re.DOTALL)
    demo, test = start.splitlines()

    small = "--phones 5 --slots 1 --speed 1800 --json"
    report = run("sh", "-c", demo, cwd=clone, ARGS=small, PYTHON=sys.executable)
    assert json.loads(report)["readings_stored"] > 0
    one_file = "--numprocesses 1 tests/hubbub/client/test_device_link.py"
    said = run("sh", "-c", test, cwd=clone, ARGS=one_file)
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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>> " in page.read_text()], ids=lambda page: page.name
)
def test_a_python_session_gives_what_it_shows(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted
    assert not failed


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in README.read_text()] == []


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_link_within_the_project_leads_somewhere():
    broken = [
        f"{page.name}: {link}"
        for page in PAGES
        for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]*)', prose(page))
        if not leads_somewhere(link, page)
    ]
    assert broken == []


def test_every_page_that_the_source_or_the_deployment_names_exists():
    pattern = r"(^|[^/])docs/[a-z-]+\.md(#[a-z-]+)?"
    found = run("git", "grep", "-IhoE", pattern, cwd=CHECKOUT)
    links = set(re.findall(r"docs/\S+", found))
    assert links
    assert [link for link in links if not leads_somewhere(link, README)] == []


@pytest.fixture(scope="module")
def command_line():
    return typer.main.get_command(cli.build_app(cli._MODULES))


def subcommand(command, words):
    """The command that the first words name, and the words that are left for it."""
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
    return command, words


def test_every_hubbub_command_in_a_code_block_parses(command_line):
    # `hubbub` is also the name of a system user, a database role and a folder.
    start = r"(?:^|&& |provider |bin/|/path/to/|=\S+ )hubbub ([a-z][^#;&>]*)"
    lines = shell_lines() + "".join(code_blocks(MANUAL, "text")).splitlines()
    calls = [call for line in lines for call in re.findall(start, line)]
    assert calls
    for call in calls:
        command, arguments = subcommand(command_line, shlex.split(call))
        command.make_context(call, arguments)


def test_every_command_and_flag_named_in_a_sentence_exists(command_line):
    for span in quoted():
        if span.startswith("hubbub "):
            command, words = subcommand(command_line, span.split()[1:])
            flags = {flag for each in command.params for flag in each.opts + each.secondary_opts}
            assert {word for word in words if word.startswith("--")} <= flags | {"--help"}, span


def test_every_module_that_is_run_exists():
    paths = [module.replace(".", "/") for module in named(r"python -m ([\w.]+)")]
    files = set(tracked())
    assert [path for path in paths if not {f"{path}.py", f"{path}/__main__.py"} & files] == []


def test_every_make_target_exists():
    targets = re.findall(r"^([\w-]+):", (CHECKOUT / "Makefile").read_text(), re.MULTILINE)
    assert [name for name in named(r"(?:^| )make ([\w-]+)") if name not in targets] == []


def test_every_path_in_the_repository_exists():
    folders = "|".join({re.escape(file.split("/")[0]) for file in tracked() if "/" in file})
    # Topics begin with hubbub/v1/.
    paths = named(rf"(?<![\w/.-])(?:{folders})/(?!v1/)[\w./*-]*")
    assert [path for path in paths if not any(CHECKOUT.glob(path))] == []


def test_every_toml_example_is_accepted_as_settings():
    examples = code_blocks(MANUAL, "toml")
    assert examples
    for example in examples:
        build(tomllib.loads(example))


def test_every_setting_that_is_named_exists():
    sections = msgspec.to_builtins(Settings())
    keys = {f"{section}.{key}" for section in sections for key in sections[section]}
    variables = {"HUBBUB_" + key.replace(".", "_").upper() for key in keys}
    assert set(named(rf"^(?:{'|'.join(sections)})\.(?!(?:py|conf)$)\w+$")) <= keys
    assert set(named(r"HUBBUB_[A-Z_]+")) <= variables


def test_every_json_example_parses():
    assert [json.loads(example) for example in code_blocks(MANUAL, "json")]


def test_every_python_example_runs():
    # That page's examples take minutes, so tests/testbed/simulation runs them on a small crowd.
    pages = (page.read_text() for page in PAGES if page.name != "mechanisms.md")
    examples = code_blocks("\n".join(pages), "python")
    assert examples
    for example in examples:
        exec(example, {})


def test_the_example_table_is_allocated_by_the_command_beside_it(tmp_path):
    [table] = code_blocks(MANUAL, "csv")
    [call] = [line for line in shell_lines() if line.startswith("hubbub allocate")]
    (tmp_path / "users.csv").write_text(table)
    done = hubbub(*shlex.split(call)[1:], "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["granted"] == pytest.approx(1800)
