"""Runs side by side, a process each."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import joblib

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
    return list(joblib.Parallel(count, max_nbytes=None)(map(joblib.delayed(function), jobs)))
