"""What a check reports."""

from collections.abc import Sequence
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """A warning or a failure always has a cure.

    If `detail` names a person or a place, `unnamed` stands in for it in the log and the metrics,
    which an erasure cannot reach.
    """

    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    cure: str = ""
    unnamed: str = ""

    @property
    def level(self) -> Literal["fault", "warning"]:
        return "fault" if self.status == "failed" else "warning"


def failure(error: object, otherwise: str) -> Finding:
    """Most errors give their own cure after a semicolon."""
    cause, _, cure = str(error).partition("; ")
    return Finding("failed", cause, cure or otherwise)


def as_one(found: Sequence[Finding], if_none: str) -> Finding:
    if not found:
        return Finding("ok", if_none)
    return Finding(
        "failed" if any(each.status == "failed" for each in found) else "warning",
        "; ".join(each.detail for each in found),
        "; ".join(dict.fromkeys(each.cure for each in found)),
    )
