"""Tests wait for a condition, never for a fixed time."""

import time


def wait_until(condition, timeout_s=30):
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
