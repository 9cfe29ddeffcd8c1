import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from provider.system.child_process import tethered
from tests.support.waiting import has_ended, wait_until

POLITE = "echo ready; exec sleep 300"
STUBBORN = "trap '' TERM; sleep 300 & echo ready; wait"
PARENT = """
import os, signal, sys, time
from provider.system.child_process import tethered
signal.signal(signal.SIGINT, signal.default_int_handler)
with tethered(["sh", "-c", sys.argv[1]], grace_s=0.3) as child:
    try:
        os.write(1, b"ready\\n")  # Unbuffered, print writes twice, and the child can come between.
        time.sleep(300)
    except KeyboardInterrupt:
        pass
print(child.returncode)
"""


@contextmanager
def parent_of(script):
    argv = [sys.executable, "-c", PARENT, script]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, start_new_session=True) as parent:
        try:
            assert [parent.stdout.readline(), parent.stdout.readline()] == [b"ready\n"] * 2
            yield parent, psutil.Process(parent.pid).children(recursive=True)
        finally:
            parent.kill()


@pytest.mark.parametrize("script", [POLITE, STUBBORN])
def test_nothing_outlives_a_parent_that_gets_kill_9(script):
    with parent_of(script) as (parent, family):
        assert len(family) >= 2
        parent.kill()
        wait_until(lambda: all(map(has_ended, family)))


def test_ctrl_c_reaches_the_parent_alone_which_stops_the_child_in_order():
    with parent_of(POLITE) as (parent, family):
        os.killpg(parent.pid, signal.SIGINT)
        assert int(parent.stdout.readline()) == -signal.SIGTERM
        wait_until(lambda: all(map(has_ended, family)))


def test_a_child_that_ignores_the_request_is_killed_with_its_own_children():
    with tethered(["sh", "-c", STUBBORN], stdout=subprocess.PIPE, grace_s=0.1) as child:
        child.stdout.readline()
        [grandchild] = psutil.Process(child.pid).children()
    assert child.returncode == -signal.SIGKILL
    wait_until(lambda: has_ended(grandchild))


def test_a_missing_program_leaves_no_process(tmp_path):
    before = set(psutil.Process().children())
    with pytest.raises(FileNotFoundError), tethered([tmp_path / "missing"]):
        pass
    assert set(psutil.Process().children()) <= before
