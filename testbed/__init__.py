"""The `hubbub` command, which wires the other packages together."""

import os

# The arrays here are too small for BLAS threads, which spin and take the cores from the trial.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
