"""Numbers, times and names as a person would say them."""

from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from hubbub.units import DAY_S, HOUR_S


def amount(value: float) -> str:
    """Three significant figures, or the nearest whole number if that has more."""
    if 1e-9 <= abs(value) < 1e-4:
        return f"{Decimal(f'{value:.3g}'):f}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def seconds(value: float) -> str:
    return f"{amount(value)} s"


def percent(share: float) -> str:
    return f"{amount(100 * share)}%"


def period(length_s: float, beside: Iterable[float] = ()) -> str:
    """In the largest unit of which it holds two, as does each length `beside` it but 0."""
    least_s = min(filter(None, (length_s, *beside)), default=0)
    for unit, size_s in (("days", DAY_S), ("hours", HOUR_S), ("minutes", 60)):
        if least_s >= 2 * size_s:
            return f"{amount(length_s / size_s)} {unit}"
    return seconds(length_s)


def asked(declared_s: float, counted_s: float) -> str:
    limited = seconds(counted_s) != seconds(declared_s)
    return f"asked for {seconds(declared_s)}" + f", of which {seconds(counted_s)} counted" * limited


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def people(number: int) -> str:
    return "1 person" if number == 1 else f"{number:,} people"


def span(start: int, end: int, zone: str) -> str:
    first, last = (datetime.fromtimestamp(time, ZoneInfo(zone)) for time in (start, end))
    clock = "%T" if start % 60 or end % 60 else "%R"
    day = "%F " if end - start >= DAY_S else ""
    before_the_change = " %Z" * (first.tzname() != last.tzname())
    return f"{first:%F {clock}{before_the_change}} to {last:{day}{clock} %Z}"


def iso(time: int, zone: str = "UTC") -> str:
    return datetime.fromtimestamp(time, ZoneInfo(zone)).isoformat().replace("+00:00", "Z")


def printable(text: str) -> str:
    """A file's name may hold terminal escapes, or bytes that are not text."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
