"""The log of the provider and of its review, which share one stream."""

import logging


def log_to_stderr() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("provider").setLevel(logging.INFO)
