"""Errors meant for a person, split by who is at fault. Each gives the cause and the cure."""


class HubbubError(Exception):
    """The input was sound but the job could not be done: a busy port, a broker that is away."""


class InputError(HubbubError, ValueError):
    """A flag, setting, file or message breaks a rule."""
