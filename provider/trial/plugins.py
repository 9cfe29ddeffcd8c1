"""Schemes by name, with a researcher's own loaded from `module:function` and kept in bounds."""

import copy
import importlib
import inspect
import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from hubbub.errors import HubbubError, InputError
from hubbub.incentives.filling import trim
from provider.rules.arrays import Floats
from provider.rules.rewards import schemes
from provider.rules.rewards.schemes import Scheme, SchemeInputs
from provider.settings.scheme_names import check_name

# Quotas and map requests wait for the scheme.
PATIENCE_S = 5


class SchemeError(HubbubError):
    """A researcher's scheme raised, ran too long, or returned quotas that cannot be granted."""


def look_also_in(folder: Path) -> None:
    """Let a scheme's module lie in this folder. It comes last, so it hides no installed package."""
    if (entry := str(folder.resolve())) not in sys.path:
        sys.path.append(entry)


def named(name: str) -> Scheme:
    """A researcher's module is not loaded until quotas are asked for."""
    return schemes.KNOWN.get(name) or schemes.own(name, partial(_guarded, name))


def loaded(name: str) -> Scheme:
    """The same, but a scheme that cannot be loaded is an error now."""
    if name not in schemes.KNOWN:
        _function(name)
    return named(name)


def draws_lots(name: str) -> bool:
    """Whether a scheme, which must be one that loads, asks for `rng`."""
    return name not in schemes.KNOWN and "rng" in inspect.signature(_imported(name)).parameters


def _imported(name: str) -> Callable[..., Floats]:
    module, _, function = name.partition(":")
    found: Callable[..., Floats] = getattr(importlib.import_module(module), function)
    return found


@cache
def _function(name: str) -> Callable[[SchemeInputs], Floats]:
    check_name(name)
    look_also_in(Path())
    importlib.invalidate_caches()
    try:
        return schemes.given_inputs(_imported(name))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot load the scheme {name}: {_one_line(error)}; its module must be installed, "
            "or lie in the trial's folder or the current one"
        ) from error


def _guarded(name: str, inputs: SchemeInputs) -> Floats:
    function = _function(name)
    if not len(inputs.demand):
        return np.zeros(0)
    outcome: list[Floats | BaseException] = []

    def run() -> None:
        try:
            outcome.append(np.array(function(copy.deepcopy(inputs)), np.float64))
        except BaseException as error:
            outcome.append(error)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    thread.join(PATIENCE_S)
    if not outcome:
        raise SchemeError(f"{name} gave no answer in {PATIENCE_S} s")
    if isinstance(quota := outcome[0], BaseException):
        raise SchemeError(f"{name} raised {_one_line(quota)}") from quota
    return within_bounds(name, quota, inputs)


def within_bounds(name: str, quota: Floats, inputs: SchemeInputs) -> Floats:
    """What a scheme returned, less any excess that is only rounding."""
    if fault := schemes.fault_in(quota, inputs.demand, inputs.total):
        raise SchemeError(f"{name} {fault}")
    quota = quota.clip(0, inputs.demand)
    trim(quota, inputs.demand, inputs.total)
    return quota


def _one_line(error: BaseException) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(error)[:300])
    return f"{type(error).__name__}: {text}".removesuffix(": ")
