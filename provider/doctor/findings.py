"""What a check reports."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """A warning or a failure always has a cure."""

    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    cure: str = ""
