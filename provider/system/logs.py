"""The log of the provider and of its review, which share one stream."""

from hubbub.logs import start_log


def log_to_stderr() -> None:
    start_log("provider", "%(asctime)s %(levelname)s %(message)s")
