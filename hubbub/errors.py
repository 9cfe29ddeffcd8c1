"""Errors meant for a person, split by who is at fault. Each gives the cause and the cure."""

from collections.abc import Iterator
from contextlib import contextmanager


class HubbubError(Exception):
    """The input was sound but the job could not be done: a busy port, a broker that is away."""


class InputError(HubbubError, ValueError):
    """A flag, setting, file or message breaks a rule."""


@contextmanager
def os_errors_as(kind: type[HubbubError], failure: str, cure: str = "") -> Iterator[None]:
    """Inside, an `OSError` is raised as `kind`: the failure, the system's reason, and the cure."""
    try:
        yield
    except OSError as error:
        cause = f"{failure}: {error.strerror}"
        raise kind(f"{cause}; {cure}" if cure else cause) from error
