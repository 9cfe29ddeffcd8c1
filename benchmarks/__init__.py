"""Hubbub's targets for speed, memory and accuracy. `make bench` runs them.

Each can also be run alone, such as `python -m benchmarks.serving.ingest`, and exits 1 if a target
is missed. Its docstring gives its method.
"""

import testbed  # noqa: F401  (it sets numpy's threads as the `hubbub` command has them)
