"""`hubbub serve`."""

import logging

from testbed.console import HERE, TrialFolder


def serve(folder: TrialFolder = HERE) -> None:
    """Run the provider, and the embedded broker unless broker.url names another."""
    from provider import daemon
    from provider.trial import Trial

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("provider").setLevel(logging.INFO)
    with Trial.open(folder) as trial:
        daemon.serve(trial)
