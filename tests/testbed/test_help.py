"""The help, as a newcomer meets it."""

import pkgutil
import shlex

import typer.main
from typer.testing import CliRunner

from testbed import cli, commands

APP = cli.build_app(cli._MODULES)


def below(command, words="hubbub"):
    for name, subcommand in getattr(command, "commands", {}).items():
        yield f"{words} {name}", subcommand
        yield from below(subcommand, f"{words} {name}")


def test_the_help_lists_every_command_under_its_task():
    text = CliRunner().invoke(APP, ["--help"]).output
    order = (
        "Try it",
        "Run a trial",
        " user ",
        " serve ",
        "Run a study",
        "Get results",
        "Look after",
    )
    assert sorted(order, key=text.index) == list(order)
    modules = {found.name for found in pkgutil.iter_modules(commands.__path__) if not found.ispkg}
    assert modules == set(cli._MODULES.values())


def test_every_command_has_an_example_that_parses_and_explains_every_flag():
    every = dict(below(typer.main.get_command(APP)))
    for words, command in every.items():
        assert f"{command.epilog} ".startswith(f"Example: {words} "), words
        assert [each.name for each in command.params if not each.help] == [], words
        example = command.epilog.removeprefix("Example: ")
        runs = max((name for name in every if f"{example} ".startswith(f"{name} ")), key=len)
        every[runs].make_context(runs, shlex.split(example.removeprefix(runs)))
    assert "Example: hubbub user set " in CliRunner().invoke(APP, ["user", "set", "-h"]).output


def test_no_switch_seems_to_take_a_value():
    for words in ([], ["rehearse"], ["user", "set"]):
        text = CliRunner().invoke(APP, [*words, "-h"]).output
        assert "--help" in text
        assert "<bool>" not in text
