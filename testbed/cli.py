"""The `hubbub` entry point. Exit status: 0 done, 1 failed, 2 bad input.

Each module in `commands/` is a subcommand: a function of the module's name, or a group in `app`.
"""

import atexit
import gc
import io
import pkgutil
import sys
from collections.abc import Iterable
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from hubbub.errors import HubbubError, InputError
from testbed import commands

# A trailing underscore keeps a module's name clear of Python's keywords.
_MODULES = {
    found.name.rstrip("_"): found.name
    for found in pkgutil.iter_modules(commands.__path__)
    if not found.ispkg
}
_FIRST_IN_HELP = ("demo", "init", "serve")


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
    """Run participatory noise-sensing trials. Start with `hubbub demo`."""


def build_app(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_options)
    for name in names:
        module = import_module(f"{commands.__name__}.{_MODULES[name]}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(getattr(module, _MODULES[name]))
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
        build_app(asked or dict.fromkeys((*_FIRST_IN_HELP, *_MODULES)))(prog_name="hubbub")
    except HubbubError as error:
        print(f"hubbub: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
