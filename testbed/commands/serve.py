"""`hubbub serve`."""

from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import HERE, TrialFolder


def serve(
    folder: TrialFolder = HERE,
    lan: Annotated[
        bool,
        typer.Option(
            "--lan", help="Let phones on the local network in, with a self-signed certificate."
        ),
    ] = False,
    address: Annotated[
        str | None,
        typer.Option(metavar="IP", help="Where --lan listens.", show_default="found by itself"),
    ] = None,
) -> None:
    """Run the provider, and the embedded broker unless broker.url names another."""
    if address is not None and not lan:
        raise InputError("--address goes with --lan; without it, set http.host")
    from provider.serve import daemon
    from provider.system.logs import log_to_stderr
    from provider.trial.folder import Trial

    log_to_stderr()
    with Trial.open(folder) as trial:
        daemon.serve(trial, lan=lan, lan_address=address)
