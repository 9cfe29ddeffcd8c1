"""Which rows of a long list a page shows."""

from typing import Annotated, NamedTuple, Self

from msgspec import Meta

PageNumber = Annotated[int, Meta(ge=1)]


class Paging(NamedTuple):
    page: int
    pages: int
    rows: range

    @classmethod
    def of(cls, total: int, wanted: int, size: int) -> Self:
        """A page past the end is the last one, since a list can shrink while it is on show."""
        pages = max(1, -(-total // size))
        page = min(wanted, pages)
        return cls(page, pages, range((page - 1) * size, page * size))
