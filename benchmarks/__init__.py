"""Speed and memory targets, as ratios within one run. Run each with `python -m benchmarks.NAME`."""

import testbed  # noqa: F401  (it sets numpy's threads as the `hubbub` command has them)
