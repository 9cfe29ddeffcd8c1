"""Turn what a caller passed into float64 values, or say which value breaks which rule."""

import math
import numbers
import reprlib
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hubbub.errors import InputError

Floats = NDArray[np.float64]
Utility = Literal["a", "b"]

# The schemes multiply up to six inputs together, which within these bounds cannot overflow.
# A larger input is refused; a smaller positive divisor counts as SMALLEST.
LARGEST = 1e50
SMALLEST = 1e-50


class Rule(NamedTuple):
    """A closed range of allowed values, and the words for it."""

    least: float
    most: float
    words: str


AMOUNT = Rule(0.0, LARGEST, "from 0 to 1e50")
POSITIVE = Rule(math.ulp(0.0), LARGEST, "above 0 and at most 1e50")
TIME = Rule(-LARGEST, LARGEST, "from -1e50 to 1e50")
FRACTION = Rule(0.0, 1.0, "from 0 to 1")
CHANCE = Rule(math.ulp(0.0), math.nextafter(1.0, 0.0), "above 0 and below 1 (for 5%, write 0.05)")


def number(name: str, value: float, rule: Rule = AMOUNT) -> float:
    """Check an argument that is a single number."""
    values = _checked(name, value, rule)
    if values.ndim:
        raise InputError(f"{name} must be one number, got shape {values.shape}")
    return float(values)


def column(name: str, value: ArrayLike, rule: Rule = AMOUNT, *, users: int | None = None) -> Floats:
    """Check an argument with one value per user. The result may be the caller's own array."""
    values = _checked(name, value, rule)
    if values.ndim != 1:
        got = f"shape {values.shape}" if values.ndim else "a single number"
        raise InputError(f"{name} must be a flat list with one value per user, got {got}")
    if users is not None and values.size != users:
        raise InputError(
            f"{name} must have one value per user: expected {users}, got {values.size}"
        )
    return values


def number_or_column(name: str, value: ArrayLike, rule: Rule = AMOUNT, *, users: int) -> Floats:
    """Check an argument that is one value for everybody, or one per user."""
    values = _checked(name, value, rule)
    return column(name, values, rule, users=users) if values.ndim else values


def check_utility(utility: str) -> None:
    """Check the name of one of the paper's two utility forms."""
    if utility not in ("a", "b"):
        raise InputError(f'utility must be "a" or "b", got {utility!r}')


def _checked(name: str, value: ArrayLike, rule: Rule) -> Floats:
    values = _floats(name, value)
    # A NaN makes min and max NaN, so two quick passes find every fault.
    if values.size and not (rule.least <= values.min() and values.max() <= rule.most):
        allowed = (values >= rule.least) & (values <= rule.most)
        index = tuple(np.argwhere(~allowed)[0])
        raise InputError(f"{_label(name, index)} must be {rule.words}, got {values[index]}")
    return values


def _floats(name: str, value: ArrayLike) -> Floats:
    try:
        values = np.asarray(value)
        if values.dtype.kind in "biuf":
            return values.astype(np.float64, copy=False)
    except ValueError:
        pass  # A ragged list: the walk below names the item.
    items = np.asarray(value, dtype=object)
    floats = np.empty(items.shape)
    for index, item in np.ndenumerate(items):
        if not isinstance(item, numbers.Real | Decimal):
            raise InputError(f"{_label(name, index)} must be a number, got {reprlib.repr(item)}")
        try:
            floats[index] = float(item)
        except OverflowError:
            floats[index] = math.inf
    return floats


def _label(name: str, index: tuple[int, ...]) -> str:
    return name + "".join(f"[{position}]" for position in index)
