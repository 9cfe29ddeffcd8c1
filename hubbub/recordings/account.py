"""How a file was read, so that whoever imports it can check."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass
class HowRead:
    """`columns` maps a reading's fields to the file's titles. `zone` and `row_length` give a
    value and its reason in words, and are empty where no row needed one.
    """

    format: str = "table"
    columns: dict[str, str] = field(default_factory=dict)
    zone: str = ""
    row_length: str = ""
    stamped_at: Literal["start", "end"] = "start"

    def lines(self) -> list[str]:
        columns = ", ".join(f"{name} from {title!r}" for name, title in self.columns.items())
        said = {
            "read as": f"{self.format}, with {columns}" if columns else self.format,
            "time zone": self.zone,
            "a row lasts": self.row_length
            and f"{self.row_length}; its time is its {self.stamped_at}",
        }
        return [f"{what}: {text}" for what, text in said.items() if text]
