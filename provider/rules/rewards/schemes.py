"""What each allocation scheme needs, whom it serves, and how it is explained.

Nothing else branches on a scheme's name. `provider.trial.plugins` loads a researcher's own.
"""

import hashlib
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from hubbub import incentives
from hubbub.incentives import tanks
from hubbub.incentives.arguments import Utility
from hubbub.incentives.filling import Tanks
from provider.rules.arrays import Floats, Ints
from provider.settings import scheme_names

_ROUNDING = 1e-9
_POURS = (
    "pours the total into a tank for each user. More contribution makes a tank wider. Cost and "
    "demand put ice in it, and the lowest ice is covered first."
)


class SchemeInputs(NamedTuple):
    """Everything that a scheme may ask for, by the names of `hubbub.incentives`.

    `user_id` is the same in every slot. `measured_s` adds up and fades as contribution does.
    """

    demand: Floats
    sigma: Floats
    alpha: Floats
    contribution: Floats
    cost: Floats
    total: float
    qos: float
    utility: Utility = "a"
    user_id: Ints | None = None
    measured_s: Floats | None = None
    rng: np.random.Generator | None = None
    slot_start: int | None = None
    last_quota: Floats | None = None


class Occasion(NamedTuple):
    """What only a researcher's scheme is told: the slot, the quotas before it, and its luck."""

    slot_start: int
    seed: str
    last_quota_s: Floats

    def added_to(self, inputs: SchemeInputs) -> SchemeInputs:
        """A seed and a slot always give the same stream, and any other pair a different one."""
        digest = hashlib.sha256(f"{self.seed}/{self.slot_start}".encode()).digest()
        rng = np.random.Generator(np.random.PCG64(int.from_bytes(digest)))
        return inputs._replace(rng=rng, slot_start=self.slot_start, last_quota=self.last_quota_s)


# A function that passes its keywords on to `hubbub.incentives` could not take the others.
_ANY_KEYWORD = SchemeInputs._fields[: SchemeInputs._fields.index("user_id")]


def given_inputs(function: Callable[..., Any]) -> Callable[[SchemeInputs], Any]:
    """A function gets the inputs that it names, and all of the paper's if it takes any keyword.

    It keeps its own default for an input that is not known, as in a slot stored without a seed.
    """
    wanted: list[str] = []
    optional: list[str] = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            wanted += _ANY_KEYWORD
        elif parameter.name in SchemeInputs._fields:
            (wanted if parameter.default is parameter.empty else optional).append(parameter.name)
        elif parameter.default is parameter.empty:
            raise TypeError(
                f"it needs {parameter.name!r}, but gets only {', '.join(SchemeInputs._fields)}"
            )

    def call(inputs: SchemeInputs) -> Any:
        known = (name for name in optional if getattr(inputs, name) is not None)
        return function(**{name: getattr(inputs, name) for name in (*wanted, *known)})

    return call


def _like_tanks(inputs: SchemeInputs) -> Tanks:
    return Tanks(np.zeros(len(inputs.demand)), np.ones(len(inputs.demand)), inputs.demand)


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """`needs` names the inputs that shape its quotas. Without contribution, it serves everyone.

    `tanks` draws it as the paper does. `width` says what a tank's area stands for, and `level`
    what the water's level is, if all tanks share one.
    """

    name: str
    title: str
    summary: str
    quotas: Callable[[SchemeInputs], Floats]
    needs: tuple[str, ...]
    is_own: bool = False
    is_free: bool = False
    tanks: Callable[[SchemeInputs], Tanks] = _like_tanks
    width: str = "the same for all"
    level: Literal["share", "fraction", "fraction per bit", "height"] | None = None

    @property
    def serves_everyone(self) -> bool:
        return "contribution" not in self.needs

    @property
    def reads_demand(self) -> bool:
        """If not, its quotas stand in for the demands."""
        return "demand" in self.needs

    @property
    def caps_demand(self) -> bool:
        """Whether a quota is known to stop short of the demand, by σ."""
        return "sigma" in self.needs and not self.is_own


def _equal(*, demand: Floats, total: float) -> Floats:
    # Someone who wants nothing takes no share from the others.
    quota = np.zeros(len(demand))
    quota[demand != 0] = incentives.equal(demand=demand[demand != 0], total=total)
    return quota


def _capped_tanks(inputs: SchemeInputs) -> Tanks:
    demand, sigma, alpha, contribution, cost, _, qos, *_ = inputs
    cap = tanks.ccp_cap(demand=demand, sigma=sigma, alpha=alpha)
    return tanks.itf_tanks(demand=demand, contribution=contribution, cost=cost, qos=qos, cap=cap)


_SIX = (
    Scheme(
        name="ea",
        title="Equal allocation",
        summary="EA offers an equal share to everyone who asks, whatever they contributed.",
        quotas=given_inputs(_equal),
        needs=("demand",),
        level="share",
    ),
    Scheme(
        name="da",
        title="Demand-based allocation",
        summary="DA meets the same fraction of every demand, whatever was contributed.",
        quotas=given_inputs(incentives.by_demand),
        needs=("demand",),
        tanks=given_inputs(tanks.demand_tanks),
        width="demand",
        level="fraction",
    ),
    Scheme(
        name="idf",
        title="Incentive with demand fairness",
        summary="IDF meets a fraction of each demand that is in proportion to the contribution.",
        quotas=given_inputs(incentives.idf),
        needs=("demand", "contribution"),
        tanks=given_inputs(tanks.idf_tanks),
        width="demand times contribution",
        level="fraction per bit",
    ),
    Scheme(
        name="itf",
        title="Iterative tank filling",
        summary=f"ITF {_POURS}",
        quotas=given_inputs(incentives.itf),
        needs=("demand", "contribution", "cost", "utility"),
        tanks=given_inputs(tanks.itf_tanks),
        width="contribution",
        level="height",
    ),
    Scheme(
        name="ne",
        title="Nash equilibrium",
        summary="NE sets declared demands aside, and shares the total in proportion to "
        "contribution / (cost + QoS), up to one slot each.",
        quotas=given_inputs(incentives.equilibrium),
        needs=("contribution", "cost"),
        tanks=given_inputs(tanks.itf_tanks),
        width="contribution",
    ),
    Scheme(
        name="itf-ccp",
        title="Tank filling under chance constraints",
        summary=f"ITF-CCP {_POURS}",
        quotas=given_inputs(incentives.itf_ccp),
        needs=("demand", "contribution", "cost", "sigma"),
        tanks=_capped_tanks,
        width="contribution",
        level="height",
    ),
)
BUILT_IN = {scheme.name: scheme for scheme in _SIX}
OPEN = Scheme(
    name=scheme_names.OPEN,
    title="Open map",
    summary="The map is free, whatever one contributes, so nobody needs a quota.",
    quotas=lambda inputs: np.zeros(len(inputs.demand)),
    needs=("demand",),
    is_free=True,
)
KNOWN = {**BUILT_IN, OPEN.name: OPEN}
# It stands in for a researcher's scheme that fails.
FALLBACK = BUILT_IN["itf-ccp"]


def own(name: str, quotas: Callable[[SchemeInputs], Floats]) -> Scheme:
    """Nothing is known of a researcher's scheme, so any input may matter."""
    summary = (
        f"The trial's own scheme, {name}, set the quotas. Hubbub checked them against the demands "
        "and the total, but cannot see its reasons."
    )
    needs = SchemeInputs._fields
    return Scheme(name=name, title=name, summary=summary, quotas=quotas, needs=needs, is_own=True)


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
