"""`simulate`: from what a researcher gives it to a run for each seed."""

import copy
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from hubbub.errors import InputError
from hubbub.units import DAY_S
from phone_sim.city import City
from phone_sim.reactions import Model
from phone_sim.responder import Responder
from provider.rules.arrays import Floats
from provider.rules.rewards import schemes
from provider.rules.rewards.schemes import Scheme, SchemeInputs
from provider.rules.study.assignment import arms_in_order
from provider.settings import file, presets
from provider.settings.arms import schemes_of, weights_of
from provider.settings.sections import Settings, StudySettings
from provider.trial import plugins
from testbed.simulation.crowd import MOST_PERSON_SLOTS, invented
from testbed.simulation.offering import anywhere, check_reach
from testbed.simulation.playing import set_scenario, with_quota
from testbed.simulation.responding import MOST_ELASTICITY, ModelError, slot_name
from testbed.simulation.tables import Tables, run

POOL = "testbed.simulation.experiment:pool"
HONEST = Model({"honest": 1})
_MOST_SLOTS = 20_000

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class Volunteers:
    """A crowd like a real campaign's, in an invented town. Each person has a `responder`."""

    people: int = 100
    days: float = 28
    elasticity: float = 0.0
    responder: type[Responder] = Responder

    def __post_init__(self) -> None:
        _check("people", self.people, Integral, 1, 20_000)
        _check("days", self.days, Real, 1, 3650)
        _check("elasticity", self.elasticity, Real, 0, MOST_ELASTICITY)
        if not (isinstance(self.responder, type) and issubclass(self.responder, Responder)):
            raise InputError(
                f"responder must be a subclass of Responder, and not an instance, got "
                f"{self.responder!r}"
            )


def simulate(
    scheme: str | Callable[..., ArrayLike] | None = None,
    *,
    settings: str | os.PathLike[str] | Mapping[str, Any] | Settings = "field",
    crowd: Volunteers | None = None,
    seeds: Iterable[int] = (1,),
    workers: int | None = None,
) -> Tables:
    """Play a crowd under a scheme once for each seed, on `workers` processes or on every core.

    `scheme` is a name, "pool" for no quotas at all, or a function; by default, the settings' own.
    `settings` is a preset's name, a trial's folder, or changes to the field preset by section.
    A seed picks the town and its people, who are the same under every scheme.
    """
    crowd = Volunteers() if crowd is None else crowd
    if not isinstance(crowd, Volunteers):
        raise InputError(f"crowd must be like Volunteers(people=100), got {crowd!r}")
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds must list one seed or more, such as range(8), got {seeds!r}")
    for seed in seeds:
        _check("a seed", seed, Integral, 0, 2**32 - 1)
    if len(set(seeds)) < len(seeds):
        raise InputError("seeds must differ, since one seed always gives the same run")
    if workers is not None:
        _check("workers", workers, Integral, 1, 1024)

    rules, folder = _rules(settings)
    function = scheme if callable(scheme) else None
    if function:
        name = getattr(function, "__name__", type(function).__name__)
    elif scheme is None or isinstance(scheme, str):
        name = POOL if scheme == "pool" else scheme or rules.quota.scheme
    else:
        raise InputError(f"scheme must be one name or one function, got {scheme!r}")
    rules = in_town(with_quota(rules, scheme=name))
    slots = max(2, math.ceil(crowd.days * DAY_S / rules.clock.slot_s))
    check_size(crowd.people, slots, "lower people or days")
    one = partial(_run_seed, function, rules, folder, crowd, slots)
    tables = Tables.join(in_parallel(one, map(int, seeds), workers))
    if name == POOL:
        tables.runs["scheme"][:] = "pool"
    return tables


def in_town(settings: Settings) -> Settings:
    """The invented town keeps UTC's hours, and has no part in a real study's area or dates."""
    return replace(settings, clock=replace(settings.clock, time_zone="UTC"), study=StudySettings())


def check_size(people: int, slots: int, cure: str) -> None:
    if slots > _MOST_SLOTS or people * slots > MOST_PERSON_SLOTS:
        raise InputError(
            f"{people:,} people for {slots:,} slots are too many to play (at most "
            f"{_MOST_SLOTS:,} slots, and {MOST_PERSON_SLOTS:,} for everyone together); {cure}, "
            "or lengthen clock.slot_s"
        )


def pool(*, demand: Floats) -> Floats:
    """No quotas, so that all of the time is first come, first served, within the rules' limits."""
    return np.zeros(len(demand))


def _run_seed(
    function: Callable[..., ArrayLike] | None,
    settings: Settings,
    folder: Path,
    crowd: Volunteers,
    slots: int,
    seed: int,
) -> Tables:
    plugins.look_also_in(folder)
    own = _strict(settings.quota.scheme, function, seed) if function else None
    for name in schemes_of(settings):
        if not (own and name == own.name):
            plugins.loaded(name)
    people = invented("field", crowd.people, slots - 1, seed, settings.clock.slot_s)
    check_reach(settings, City(seed), people.slot_starts)
    response = {"elasticity": crowd.elasticity, "responder": crowd.responder}
    scenario = set_scenario(people, HONEST, seed, settings, **response)
    arms = arms_in_order(f"simulation {seed}", weights_of(settings), 1) if settings.arms else ()
    return run(scenario, settings, list(islice(arms, crowd.people)), scheme=own)


def _rules(given: str | os.PathLike[str] | Mapping[str, Any] | Settings) -> tuple[Settings, Path]:
    """Also the folder in which a scheme's module may lie. The environment has no say."""
    if isinstance(given, Settings):
        return given, Path()
    if isinstance(given, Mapping):
        field = presets.values_of("field", file.build(given).clock.slot_s)
        laid = {part: table | dict(given.get(part, {})) for part, table in field.items()}
        return file.build({**given, **laid}), Path()
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"settings must be a preset, a folder or a dictionary, got {given!r}")
    is_word = isinstance(given, str) and given.isalpha()
    if is_word and (given in presets.PRESETS or not Path(given).exists()):
        return file.build(presets.values_of(str(given))), Path()
    return anywhere(file.load(Path(given), {})), Path(given).resolve()


def _strict(name: str, function: Callable[..., ArrayLike], seed: int) -> Scheme:
    """A trial lets another scheme stand in for one that fails, but here that would hide a bug."""
    try:
        # A function that remembers must not carry one run's memory into the next.
        call = schemes.given_inputs(copy.deepcopy(function))
    except TypeError as error:
        raise InputError(f"cannot use the scheme {name}: {error}") from None

    def quotas(inputs: SchemeInputs) -> Floats:
        if not len(inputs.demand):
            return np.zeros(0)
        try:
            quota = np.array(call(copy.deepcopy(inputs)), np.float64)
            return plugins.within_bounds(name, quota, inputs)
        except Exception as error:
            raise ModelError(
                f"{name} failed in {slot_name(inputs.slot_start or 0, seed)}: "
                f"{type(error).__name__}: {error}"
            ) from error

    return schemes.own(name, quotas)


def _check(name: str, value: Any, kind: type, least: float, most: float) -> None:
    is_number = isinstance(value, kind)
    if not (is_number and least <= value <= most):
        number = "a whole number" if kind is Integral else "a number"
        raise InputError(f"{name} must be {number} from {least} to {most}, got {value!r}")


def in_parallel(
    function: Callable[[_Job], _Result], jobs: Iterable[_Job], workers: int | None = None
) -> list[_Result]:
    """The results, in the jobs' order. With one job or one worker, no process is started.

    Unlike `multiprocessing`, joblib can send what a notebook or an unguarded script has defined.
    """
    jobs = list(jobs)
    count = max(1, min(len(jobs), workers or joblib.cpu_count()))
    if count == 1:
        return list(map(function, jobs))
    calls = (joblib.delayed(_numbered)(function, *each) for each in enumerate(jobs))
    try:
        return list(joblib.Parallel(count, max_nbytes=None)(calls))
    except ModelError as error:
        failure = error
    # Code that was sent to a worker has lost its file's name. A run repeats itself, so here it
    # fails again with the researcher's own lines, and within a debugger's reach.
    function(jobs[failure.job])
    raise failure


def _numbered(function: Callable[[_Job], _Result], number: int, job: _Job) -> _Result:
    try:
        return function(job)
    except ModelError as error:
        error.job = number
        raise
