"""Rules for the whole suite: seeded, blind to the caller's settings, and with no skips in CI."""

import contextlib
import fcntl
import gc
import itertools
import os

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Before numpy loads, so that BLAS has one thread here too.
import testbed  # noqa: F401
from tests.support.quick_stores import SQLITE_URL, copy_empty_store, share_compiled_sql, skip_fsync
from tests.support.servers.warm_starts import warm_starts
from tests.support.slow_files import slowest_first

# As the provider does: by default, Python searches for cycles after every 700 new objects.
gc.set_threshold(50_000)
share_compiled_sql()
skip_fsync()

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    max_examples=50,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever modules are loaded, and that depends on which
# tests a worker ran before. With none, a test gets the same examples every time.
providers._get_local_constants = lambda: providers._local_constants

# Done on import, so that fixtures of every scope and their child processes see none.
for name in [name for name in os.environ if name.startswith("HUBBUB_")]:
    del os.environ[name]

_IN_CI = os.environ.get("CI", "").lower() == "true"


def _refuse_skip(report):
    if _IN_CI and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"CI must run every test. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    with contextlib.ExitStack() as turn:
        if isinstance(collector, pytest.Module):
            # In a fresh clone, one worker compiles what the file imports, and the rest reuse that.
            fcntl.flock(turn.enter_context(collector.path.open()), fcntl.LOCK_EX)
        return _refuse_skip((yield))


def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        items[:] = slowest_first(items)


def pytest_collection_finish():
    # What is loaded by now stays, so searching it for garbage again and again is time lost.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _commands_start_warm():
    with warm_starts.allowed():
        yield


@pytest.fixture(scope="session")
def postgres():
    from tests.support.servers.postgres import Postgres

    with Postgres() as server:
        yield server


def pytest_addoption(parser):
    parser.addoption("--postgresql", action="store_true", help="Put every in_memory on PostgreSQL.")


def pytest_generate_tests(metafunc):
    if "store_engine" in metafunc.fixturenames and metafunc.definition.get_closest_marker(
        "both_stores"
    ):
        metafunc.parametrize("store_engine", ["sqlite", "postgresql"])


def pytest_configure(config):
    config.addinivalue_line("markers", "both_stores: run on SQLite and on PostgreSQL")


@pytest.fixture
def store_engine(request):
    return "postgresql" if request.config.getoption("--postgresql") else "sqlite"


@pytest.fixture
def new_store(store_engine, request):
    """Makes the URL of an empty store, on each engine in turn in a test marked `both_stores`."""
    if store_engine == "sqlite":
        yield lambda: SQLITE_URL
        return
    with request.getfixturevalue("postgres").passing_databases() as new_database:
        yield new_database


@pytest.fixture(scope="session")
def migrated_database(postgres, tmp_path_factory):
    """The name of an empty store on PostgreSQL, which is quicker to copy than to migrate."""
    from provider.store.engine.database import Database

    database = Database(postgres.new_database(), tmp_path_factory.getbasetemp())
    database.close()
    return database.url.database


@pytest.fixture
def open_in_memory(tmp_path, store_engine, new_store, request):
    """Makes an in-memory provider on a new trial. Keyword arguments are sections of settings."""
    from provider.trial.folder import Trial
    from tests.support.in_memory import InMemoryProvider

    numbers = itertools.count()
    template = [] if store_engine == "sqlite" else [request.getfixturevalue("migrated_database")]
    with contextlib.ExitStack() as trials:

        def make(**sections):
            folder = tmp_path / f"trial{next(numbers)}"
            store = {"url": new_store(*template), **sections.get("store", {})}
            Trial.create(folder, {**sections, "store": store})
            copy_empty_store(folder)
            return InMemoryProvider(trials.enter_context(Trial.open(folder)))

        yield make


@pytest.fixture
def in_memory(open_in_memory):
    return open_in_memory()
