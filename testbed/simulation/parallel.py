"""Runs side by side, a process each."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import joblib

from testbed.simulation.responding import ModelError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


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
