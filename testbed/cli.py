"""The `hubbub` entry point. Exit status: 0 done, 1 failed, 2 bad input."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from hubbub.errors import HubbubError, InputError
from testbed.commands import user
from testbed.commands.demo import demo
from testbed.commands.init import init
from testbed.commands.serve import serve
from testbed.commands.sim import sim

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo)
app.command()(init)
app.command()(serve)
app.add_typer(user.app, name="user")
app.command()(sim)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hubbub {version('hubbub')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Run participatory noise-sensing trials. Start with `hubbub demo`."""


def main() -> None:
    try:
        app(prog_name="hubbub")
    except HubbubError as error:
        print(f"hubbub: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
