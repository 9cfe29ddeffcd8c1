"""`hubbub` commands forked from a process that has loaded the modules, which saves a second each.

A command is still a process of its own, and imports `testbed` anew. Only the test suite turns
this on: the benchmarks and the soak start their commands as a user does.
"""

import atexit
import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

_LOADED = (
    *("aiohttp.web", "aiomqtt", "alembic.command", "alembic.config", "h3.api.basic_int", "jinja2"),
    *("matplotlib.figure", "msgspec", "numpy.ma", "numpy.random", "prometheus_client", "psycopg"),
    *("rich.console", "rich.table", "scipy.fft", "scipy.ndimage", "scipy.sparse.csgraph"),
    *("scipy.spatial", "segno", "shapely", "tomlkit", "typer.rich_utils"),
    *("sqlalchemy.dialects.postgresql", "sqlalchemy.dialects.sqlite"),
    *("provider.doctor.examination", "provider.records.importing", "provider.serve.daemon"),
    *("matplotlib.backends.backend_agg", "phone_sim.fleet", "provider.review.steps"),
)
_GRACE_S = 10


def _read_at_start(env):
    """The variables that Python or a library may have read before the fork."""
    read_later = ("HUBBUB_", "PYTEST_", "TMPDIR")
    return {name: env[name] for name in env if not name.startswith(read_later)}


class WarmStarts:
    """Its process starts with the first command, and takes any that still run with it."""

    def __init__(self):
        self._env = None
        self._orders = None
        self._running = ExitStack()
        self._starting = threading.Lock()

    @contextmanager
    def allowed(self):
        # macOS's libraries do not bear a fork.
        self._env = _read_at_start(os.environ) if sys.platform == "linux" else None
        with self._running:
            yield
        self._env = self._orders = None

    def suits(self, env):
        return self._env == _read_at_start(env)

    def run(self, arguments, env, cwd=None):
        """As `subprocess.run` does, with the output captured as text."""
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
            with self.started(arguments, env, out, errors, cwd) as process:
                process.wait()
            out.seek(0)
            errors.seek(0)
            return subprocess.CompletedProcess(
                arguments, process.returncode, out.read(), errors.read()
            )

    @contextmanager
    def started(self, arguments, env, stdout, stderr, cwd=None):
        """As `tethered` does."""
        with self._starting:
            self._orders = self._orders or self._start()
        job = {"arguments": arguments, "env": dict(env), "cwd": str(Path(cwd or ".").absolute())}
        line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with line:
            with theirs:
                files = [each.fileno() for each in (theirs, stdout, stderr)]
                socket.send_fds(self._orders, [json.dumps(job).encode()], files)
            process = _Forked(line)
            try:
                yield process
            finally:
                process.send_signal(signal.SIGTERM)
                if not process.ends_within(_GRACE_S):
                    process.kill()
                process.wait()

    def _start(self):
        from provider.system.child_process import tethered

        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            argv = [sys.executable, "-P", __file__, str(theirs.fileno())]
            self._running.enter_context(tethered(argv, env=self._env, pass_fds=[theirs.fileno()]))
        return self._running.enter_context(ours)


class _Forked:
    """What the tests use of `Popen`. The line tells the process's id, and then its status."""

    def __init__(self, line):
        self._line = line
        self.pid = int(line.recv(16))
        self.returncode = None

    def ends_within(self, timeout_s):
        if self.returncode is None:
            # `select.select` cannot take the high descriptors of a worker that has run for long.
            watch = select.poll()
            watch.register(self._line, select.POLLIN)
            if watch.poll(timeout_s * 1000):
                self.wait()
        return self.returncode is not None

    def poll(self):
        self.ends_within(0)
        return self.returncode

    def wait(self):
        if self.returncode is None:
            self.returncode = int(self._line.recv(16))
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _reap(*_):
    """Left to the kernel, the commands' CPU time would be missing from `time make test`."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _fork_for_each(orders):
    """Returns only in a command's process, with its job. A process between them reports on it."""
    signal.signal(signal.SIGCHLD, _reap)
    while True:
        job, files, _, _ = socket.recv_fds(orders, 1 << 18, 3)
        if not job:
            sys.exit()
        if os.fork() == 0:
            break
        for file in files:
            os.close(file)
    orders.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    line, stdout, stderr = files
    if pid := os.fork():
        with suppress(BrokenPipeError):
            os.write(line, b"%d" % pid)
            os.write(line, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for file in files:
        os.close(file)
    return json.loads(job)


def _leave_at_once(status):
    """Taking the modules apart would copy all the memory that the fork shares."""
    if status and isinstance(status[0], int):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status[0])


def _main():
    # Being the first, it runs after every other exit function.
    atexit.register(_leave_at_once, status := [])
    gc.disable()
    for name in _LOADED:
        import_module(name)
    gc.freeze()
    gc.enable()
    job = _fork_for_each(socket.socket(fileno=int(sys.argv[1])))
    os.chdir(job["cwd"])
    os.environ.update(job["env"])
    tempfile.tempdir = None
    # What `python -m testbed` would do.
    sys.path.insert(0, job["cwd"])
    sys.argv[1:] = job["arguments"]
    try:
        runpy.run_module("testbed", run_name="__main__", alter_sys=True)
    except SystemExit as ended:
        status.append(ended.code)
        raise


warm_starts = WarmStarts()

if __name__ == "__main__":
    _main()
