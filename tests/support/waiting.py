"""Tests wait for a condition, never for a fixed time."""

import time

import psutil


def wait_until(condition, timeout_s=60):
    """Call `condition` until it returns something true, and return that."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout_s
    pause_s = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            name = getattr(condition, "__qualname__", condition)
            raise AssertionError(f"{name} still gave {value!r} after {timeout_s} s")
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, 0.1)
    return value


def has_ended(process):
    """Whether a psutil process is over. In a container, nobody may ever reap an orphan."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
