"""The `hubbub` entry point. Exit status: 0 done, 1 failed, 2 bad input.

Each module in `commands/` is a subcommand: a function of the module's name, or a group in `app`.
An example in `_TASKS` adds it to the command line.
"""

import atexit
import gc
import io
import sys
from collections.abc import Iterable
from importlib import import_module
from importlib.metadata import version
from keyword import iskeyword
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from hubbub.errors import HubbubError, InputError
from testbed import commands

# The help lists the commands in this order. Each shows the first example that begins with its name.
_TASKS = {
    "Try it": (
        "demo --preset field",
        "sim --phones 60 --slots 6 --dir rehearsal",
        "compare ea itf-ccp --preset field",
        "allocate users.csv --total 1800 --scheme idf",
        "reproduce --out reproduction",
    ),
    "Run a trial": (
        "init --dir trial --preset field",
        "streets town.osm.pbf --dir trial",
        "user add ada grace --sheet cards.html --dir trial",
        "user show ada --dir trial",
        "user set ada --network wifi --dir trial",
        "user revoke ada --dir trial",
        'user exclude ada grace --why "One person." --dir trial',
        "user erase ada --dir trial",
        "user list --dir trial",
        "serve --dir trial --lan",
        "operator --dir trial",
        "node --join link.txt --at 45.758,4.832",
        "calibrate --reference ada --dir trial",
        "import tracks/ --dry-run --dir trial",
        "preset field --dir trial",
    ),
    "Run a study": (
        "power --people 50 --effect 2",
        "rehearse --people 150 --effect 2 --dir trial",
        "invite --places 300 --poster poster.html --dir trial",
        "invite list --dir trial",
        "invite show 1 --poster poster.html --dir trial",
        "invite withdraw 1 --dir trial",
        "offer add triple --factor 3 --chance 0.5 --dir trial",
        "offer list --dir trial",
        "offer end triple --dir trial",
        'notice "We miss you." --quiet-days 3 --dir trial',
    ),
    "Get results": (
        "report --dir trial",
        "export map --out noise.geojson --dir trial",
        "publish --out site --licence ODbL-1.0 --dir trial",
        "skill --dir trial",
        "route --from 45.758,4.832 --to 45.764,4.84 --dir trial",
        "stations --dir trial",
        "explain ada --dir trial",
    ),
    "Look after it": (
        "doctor --dir trial",
        "audit --dir trial",
        "backup --out backups/ --dir trial",
        "restore trial.backup --dir restored",
        "clock --dir trial",
        "move --to postgresql://hubbub@localhost/hubbub --dir trial",
    ),
}
_TASK_OF = {example.split()[0]: task for task in _TASKS for example in _TASKS[task]}
# A trailing underscore keeps a module's name clear of Python's keywords.
_MODULES = {name: name + "_" * iskeyword(name) for name in _TASK_OF}
_HELP = ["--help", "-h"]


class _ByTask(TyperGroup):
    def __init__(self, **attributes: Any) -> None:
        super().__init__(**attributes)
        # Typer would put every command that has subcommands last.
        self.commands = {name: self.commands[name] for name in _MODULES if name in self.commands}
        for name, command in self.commands.items():
            _finish_help(command, name, _TASKS[_TASK_OF[name]])
        _unmark_switches(self)


def _finish_help(command: Any, words: str, examples: tuple[str, ...]) -> None:
    example = next((each for each in examples if f"{each} ".startswith(f"{words} ")), None)
    command.epilog = example and f"Example: hubbub {example}"
    _unmark_switches(command)
    for name, subcommand in getattr(command, "commands", {}).items():
        _finish_help(subcommand, f"{words} {name}", examples)


def _unmark_switches(command: Any) -> None:
    """Typer would show <bool>, as if a switch took a value."""
    for flag in command.get_params(typer.Context(command, help_option_names=_HELP)):
        if getattr(flag, "is_flag", False):
            flag.metavar = ""


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hubbub {version('hubbub')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Run participatory noise-sensing trials. Start with `hubbub demo`.

    In each slot, usually an hour, those who measured earn a quota of time on the noise map.
    """


def build_app(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        cls=_ByTask,
        epilog="Every command has its own help, with an example: hubbub demo --help",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP},
    )
    app.callback()(_options)
    for name in names:
        module = import_module(f"{commands.__name__}.{_MODULES[name]}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, rich_help_panel=_TASK_OF[name])
        else:
            app.command(name, rich_help_panel=_TASK_OF[name])(getattr(module, _MODULES[name]))
    return app


def main() -> None:
    # Python would take the libraries apart object by object, for a quarter of a short command.
    atexit.register(gc.freeze)
    # By default it also searches them for cycles after every 700 objects that they make.
    gc.set_threshold(50_000)
    # Exports and JSON are UTF-8 whatever the locale, and no name is worth a crash.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    asked = [name for name in sys.argv[1:2] if name in _MODULES]
    try:
        build_app(asked or _MODULES)(prog_name="hubbub")
    except HubbubError as error:
        print(f"hubbub: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
