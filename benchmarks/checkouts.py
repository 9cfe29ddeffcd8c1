"""The last release's code, taken from git, and the means to give it the same work as today's."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASED = "9863cbc"
TODAY = Path(__file__).parent.parent
# What the release's own benchmarks lack, such as `jobs`, is taken from today's.
_SERVE = f"""
import sys, benchmarks
benchmarks.__path__.append({str(TODAY / "benchmarks")!r})
from benchmarks.jobs import serve
serve(*sys.argv[1:])
"""


@contextmanager
def released() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        archive = Path(name, "released.tar")
        subprocess.run(["git", "archive", "--output", archive, RELEASED], cwd=TODAY, check=True)
        with tarfile.open(archive) as files:
            files.extractall(name)
        yield Path(name)


class Worker(subprocess.Popen[str]):
    """A process that does a job of today's `benchmarks/jobs.py` with the code of `checkout`."""

    def __init__(self, checkout: Path, job: str, *arguments: str | Path) -> None:
        super().__init__(
            [sys.executable, "-P", "-c", _SERVE, job, *arguments],
            # Idle threads spin, which would count as CPU time.
            env=os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def begin_round(self) -> None:
        print(file=self.stdin, flush=True)

    def figures(self) -> dict[str, float]:
        """Waits for the round to end."""
        assert self.stdout
        if not (line := self.stdout.readline()):
            raise RuntimeError(f"{self.args} failed")
        return dict(json.loads(line))
