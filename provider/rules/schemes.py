"""Allocation schemes by name: the paper's six, and a researcher's own as `module:function`."""

import copy
import difflib
import importlib
import inspect
import math
import re
import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hubbub import incentives
from hubbub.errors import HubbubError, InputError
from hubbub.incentives.arguments import Utility
from hubbub.incentives.rounding import trim
from provider.rules.arrays import Floats

# A close waits for the scheme, and no reading is stored meanwhile.
PATIENCE_S = 5
_OWN_NAME = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")
_ROUNDING = 1e-9


class SchemeInputs(NamedTuple):
    """Everything that a scheme may ask for, by the names of `hubbub.incentives`."""

    demand: Floats
    sigma: Floats
    alpha: Floats
    contribution: Floats
    cost: Floats
    total: float
    qos: float
    utility: Utility = "a"


Scheme = Callable[[SchemeInputs], Floats]


class SchemeError(HubbubError):
    """A researcher's scheme raised, ran too long, or returned quotas that cannot be granted."""


def _equal(*, demand: Floats, total: float) -> Floats:
    # Someone who wants nothing takes no share from the others.
    quota = np.zeros(len(demand))
    quota[demand != 0] = incentives.equal(demand=demand[demand != 0], total=total)
    return quota


BUILT_IN: dict[str, Callable[..., Floats]] = {
    "ea": _equal,
    "da": incentives.by_demand,
    "idf": incentives.idf,
    "itf": incentives.itf,
    "ne": incentives.equilibrium,
    "itf-ccp": incentives.itf_ccp,
}


def check_name(name: str) -> None:
    if name not in BUILT_IN and not _OWN_NAME.fullmatch(name):
        nearest = difflib.get_close_matches(name.lower(), BUILT_IN, n=1)
        raise InputError(
            f"a scheme is one of {', '.join(BUILT_IN)}, or your own as module:function, "
            f"got {name!r}" + (f"; did you mean {nearest[0]}?" if nearest else "")
        )


def look_also_in(folder: Path) -> None:
    """Let a scheme's module lie in this folder. It comes last, so it hides no installed package."""
    if (entry := str(folder.resolve())) not in sys.path:
        sys.path.append(entry)


@cache
def named(name: str) -> Scheme:
    check_name(name)
    if name in BUILT_IN:
        return _taking_terms(BUILT_IN[name])
    look_also_in(Path())
    importlib.invalidate_caches()
    module, _, function = name.partition(":")
    try:
        return partial(
            _guarded, name, _taking_terms(getattr(importlib.import_module(module), function))
        )
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot load the scheme {name}: {_one_line(error)}; its module must be installed, "
            "or lie in the trial's folder or the current one"
        ) from error


def _taking_terms(function: Callable[..., Any]) -> Scheme:
    """A function is given the terms that it names, or all of them if it takes any keyword."""
    wanted: list[str] = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            wanted += SchemeInputs._fields
        elif parameter.name in SchemeInputs._fields:
            wanted.append(parameter.name)
        elif parameter.default is parameter.empty:
            raise TypeError(
                f"it needs {parameter.name!r}, but gets only {', '.join(SchemeInputs._fields)}"
            )
    return lambda terms: function(**{name: getattr(terms, name) for name in wanted})


def _guarded(name: str, scheme: Scheme, terms: SchemeInputs) -> Floats:
    if not len(terms.demand):
        return np.zeros(0)
    outcome: list[Floats | BaseException] = []

    def run() -> None:
        try:
            outcome.append(np.array(scheme(copy.deepcopy(terms)), np.float64))
        except BaseException as error:
            outcome.append(error)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    thread.join(PATIENCE_S)
    if not outcome:
        raise SchemeError(f"{name} gave no answer in {PATIENCE_S} s")
    if isinstance(quota := outcome[0], BaseException):
        raise SchemeError(f"{name} raised {_one_line(quota)}") from quota
    if fault := fault_in(quota, terms.demand, terms.total):
        raise SchemeError(f"{name} {fault}")
    quota = quota.clip(0, terms.demand)
    trim(quota, terms.demand, terms.total)
    return quota


def fault_in(quota: Floats, demand: Floats, total: float) -> str | None:
    """Why these quotas cannot be granted, if they break a bound by more than rounding."""
    if quota.shape != demand.shape:
        return f"returned an array of shape {quota.shape} for {len(demand)} users"
    slack = _ROUNDING * max(total, demand.max(initial=0))
    for index in np.flatnonzero(~((quota >= -slack) & (quota <= demand + slack)))[:1]:
        return (
            f"gave {quota[index]:g} at index {index}, not from 0 to the demand of {demand[index]:g}"
        )
    if (granted := math.fsum(quota)) > total + slack:
        return f"gave out {granted:g} in all, above the total of {total:g}"
    return None


def _one_line(error: BaseException) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(error)[:300])
    return f"{type(error).__name__}: {text}".removesuffix(": ")
