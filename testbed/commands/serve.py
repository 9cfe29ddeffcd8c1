"""`hubbub serve`."""

from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import HERE, LanAddress, TrialFolder, open_trial


def serve(
    folder: TrialFolder = HERE,
    lan: Annotated[
        bool,
        typer.Option(
            "--lan", help="Let phones on the local network in, with a self-signed certificate."
        ),
    ] = False,
    address: LanAddress = None,
) -> None:
    """Run the trial's server, until Ctrl-C.

    It runs its own MQTT broker too, unless broker.url names another.
    """
    if address is not None and not lan:
        raise InputError("--address goes with --lan; without it, set http.host")
    from provider.serve import daemon
    from provider.system.logs import log_to_stderr

    log_to_stderr()
    with open_trial(folder) as trial:
        daemon.serve(trial, lan=lan, lan_address=address)
