"""The system's PostgreSQL, as a new cluster on loopback."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg
import pytest

from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.support.servers.brokers import LOOPBACK
from tests.support.waiting import wait_until


def postgres_programs():
    """The folder that holds initdb. Debian keeps it off the PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if found[-1] is None:
        pytest.skip("PostgreSQL is not installed (Debian package postgresql)")
    return Path(found[-1]).parent


class Postgres:
    """With `durable` off it skips fsync, which only a power cut would notice."""

    def __init__(self, durable=False, host=LOOPBACK):
        self.host = host
        self._programs = postgres_programs()
        self._durable = durable
        # It refuses to run as root.
        self._as_owner = []
        if os.geteuid() == 0:
            self._as_owner = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
        self._running = ExitStack()
        self._names = itertools.count()
        self.port = free_port()

    def __enter__(self):
        self._temporary = tempfile.TemporaryDirectory(prefix="hubbub-postgres-")
        self.folder = Path(self._temporary.name)
        if self._as_owner:
            shutil.chown(self.folder, "postgres")
        initdb = [self._programs / "initdb", "-D", "data", "-U", "hubbub", "-A", "trust"]
        subprocess.run(
            [*self._as_owner, *initdb, "--no-sync", "-E", "UTF8", "--no-locale"],
            cwd=self.folder,
            check=True,
            capture_output=True,
        )
        if self.host != LOOPBACK:
            (self.folder / "data/pg_hba.conf").write_text("host all all samenet trust\n")
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()
        self._temporary.cleanup()

    def url(self, database="postgres"):
        return f"postgresql://hubbub@{self.host.address}:{self.port}/{database}"

    def new_database(self, template="template1"):
        """The URL of an empty database, or of a copy of `template`."""
        name = f"trial{next(self._names)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)

    @contextmanager
    def passing_databases(self):
        """Gives a `new_database` whose work ends with the block, before it has reached the disk."""
        urls = []

        def new_database(*template):
            urls.append(url := self.new_database(*template))
            return url

        yield new_database
        with psycopg.connect(self.url(), autocommit=True) as connection:
            for url in urls:
                connection.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def settle(self, database):
        """Do now what the server would otherwise do to a fresh copy while it is being timed."""
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            connection.execute("VACUUM (FREEZE, ANALYZE)")
            connection.execute("CHECKPOINT")

    def start(self):
        self.stop()
        argv = [self._programs / "postgres", "-D", "data", "-h", self.host.address]
        argv += ["-p", str(self.port), "-k", "", "-c", f"fsync={'on' if self._durable else 'off'}"]
        with (self.folder / "log").open("ab") as log, self.host.inside():
            self.process = self._running.enter_context(
                tethered([*self._as_owner, *argv], cwd=self.folder, stdout=log, stderr=log)
            )
        wait_until(lambda: self.process.poll() is not None or self._answers())
        assert self.process.poll() is None, (self.folder / "log").read_text()

    def stop(self, how=signal.SIGINT):
        """SIGINT ends the sessions and stops in order; SIGQUIT stops as a crash would."""
        if hasattr(self, "process") and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait()
        self._running.close()

    def _answers(self):
        try:
            psycopg.connect(self.url(), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True
