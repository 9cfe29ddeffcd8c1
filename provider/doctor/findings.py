"""What a check reports."""

from typing import Literal, NamedTuple, Self

from hubbub.errors import HubbubError


class Finding(NamedTuple):
    """A warning or a failure always has a cure."""

    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    cure: str = ""

    @classmethod
    def of(cls, error: HubbubError, cure: str) -> Self:
        """Most errors give their own cure after a semicolon. `cure` is for the rest."""
        cause, _, own_cure = str(error).partition("; ")
        return cls("failed", cause, own_cure or cure)
