"""Child processes that never outlive their parent, even when the parent gets `kill -9`.

The child shares a process group with a small shell that reads a pipe from the parent. However the
parent ends, the kernel closes that pipe, and the shell ends the group. The shell is a member, so
the group's id cannot have passed to a stranger by then. It is not the terminal's foreground group,
so Ctrl-C reaches the parent alone, which can then stop its children in order.
"""

import math
import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

# Reads the child's id, then blocks until the pipe closes. $1 is the grace in tenths of a second.
_WATCH = """
trap '' HUP INT TERM
read child; read _
kill -s TERM 0
left=$1
while [ "$left" -gt 0 ] && kill -0 "$child"; do sleep 0.1; left=$((left - 1)); done
kill -s KILL 0
"""


@contextmanager
def tethered(
    argv: Sequence[str | Path],
    *,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    stdout: IO[Any] | int | None = None,
    stderr: IO[Any] | int | None = None,
    pass_fds: Sequence[int] = (),
    grace_s: float = 10,
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `argv` for the length of the block; the other arguments are those of `Popen`.

    When the block or this process ends, the child gets SIGTERM, and `grace_s` later SIGKILL.
    """
    with subprocess.Popen(
        ["/bin/sh", "-c", _WATCH, "tether", str(math.ceil(grace_s * 10))],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={"PATH": os.environ.get("PATH", "") + os.pathsep + os.defpath},
        bufsize=0,
        process_group=0,
    ) as watcher:
        assert watcher.stdin is not None
        with subprocess.Popen(
            argv,
            cwd=cwd,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            pass_fds=pass_fds,
            process_group=watcher.pid,
        ) as child:
            try:
                watcher.stdin.write(b"%d\n" % child.pid)
                yield child
            finally:
                _stop(child, group=watcher.pid, grace_s=grace_s)


def _stop(child: subprocess.Popen[bytes], *, group: int, grace_s: float) -> None:
    try:
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            child.wait(grace_s)
    finally:
        # Also reached by a second Ctrl-C. macOS refuses to signal a group of zombies.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, signal.SIGKILL)
        child.kill()
