import os
import resource
from contextlib import contextmanager

import pytest

from hubbub.errors import HubbubError
from hubbub.protocol.messages import Batch, Reading
from sensor_node.disk_outbox import DAMAGED, FULL, UNDATED, UNWRITTEN, DiskOutbox, Stamp
from sensor_node.troubles import Troubles

START = 1_797_840_000


@pytest.fixture
def troubles():
    return Troubles()


@pytest.fixture
def run(tmp_path, troubles):
    """One run of the node, which ends as if killed: nothing is sealed on the way out."""

    @contextmanager
    def killed(boot="first", most_readings=100):
        outbox = DiskOutbox(tmp_path, most_readings=most_readings, boot=boot, troubles=troubles)
        yield outbox.__enter__()
        outbox.seal = lambda: outbox._open and outbox._open[1].close()
        outbox.__exit__()

    return killed


def record(outbox, uptimes):
    for uptime in uptimes:
        outbox.record(Reading(time=uptime, lat=45.7, lon=4.8, laeq_db=60))


def times(outbox):
    return [r.time - START for batch in outbox.oldest(1000) for r in batch.readings]


def test_readings_wait_for_the_trial_clock_across_a_restart(run):
    with run() as outbox:
        record(outbox, range(25))
    with run() as outbox:
        record(outbox, range(25, 28))
        assert (len(outbox), outbox.readings) == (0, 28)
        outbox.set_clock(Stamp(START, 1))
        assert times(outbox) == list(range(28))


def test_a_batch_is_the_same_after_a_reboot_whatever_the_clock_then_says(run):
    with run() as outbox:
        outbox.set_clock(Stamp(START + 0.123, 1))
        record(outbox, range(13))
        [sent] = outbox.oldest(8)
    with run("second") as outbox:
        outbox.set_clock(Stamp(START + 500, 1))
        assert outbox.oldest(1) == [sent]
        assert times(outbox) == pytest.approx([i + 0.123 for i in range(13)], abs=1e-4)
        assert outbox.remove(sent.id) == sent
        assert outbox.remove(sent.id) is None
    with run("second") as outbox:
        assert outbox.readings == 3


def test_a_boot_that_never_learned_the_clock_is_dropped_and_counted(run, troubles):
    with run() as outbox:
        outbox.set_clock(Stamp(START, 1))
        record(outbox, range(3))
    with run("second") as outbox:
        record(outbox, range(12))
    with run("third") as outbox:
        record(outbox, [1])
        outbox.set_clock(Stamp(START + 900, 1))
        assert times(outbox) == [0, 1, 2, 901]
    assert troubles.counts == {UNDATED: 12}


def test_readings_follow_a_fast_clock_and_its_skips(run):
    with run() as outbox:
        outbox.set_clock(Stamp(START, 60))
        record(outbox, [0, 1])
        outbox.set_clock(Stamp(START + 3600, 60))
        record(outbox, [2])
        outbox.seal()
        assert times(outbox) == [0, 60, 3720]
        assert outbox.oldest(1)[0].readings[0].duration_s == 60


@pytest.mark.parametrize("clock_known", [True, False])
def test_a_full_outbox_drops_the_oldest_and_reports_how_many(run, troubles, caplog, clock_known):
    with run() as outbox:
        if clock_known:
            outbox.set_clock(Stamp(START, 1))
        record(outbox, range(250))
        outbox.set_clock(Stamp(START, 1))
        assert times(outbox) == list(range(150, 250))
    assert troubles.counts == {FULL: 150}
    assert "10 so far" in caplog.text
    with run() as outbox:
        assert outbox.readings == 100


def test_a_line_torn_by_a_power_cut_costs_only_itself(run, troubles, tmp_path):
    with run() as outbox:
        outbox.set_clock(Stamp(START, 1))
        record(outbox, range(5))
    [file] = tmp_path.glob("*.jsonl")
    file.write_bytes(file.read_bytes()[:-20] + bytes(20))
    with run("second") as outbox:
        assert times(outbox) == [0, 1, 2, 3]
    assert troubles.counts == {DAMAGED: 1}


def test_a_disk_that_takes_no_more_is_counted_and_outlived(run, troubles):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with run() as outbox:
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))
        try:
            record(outbox, range(3))
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        record(outbox, [3])
        outbox.set_clock(Stamp(START, 1))
        assert times(outbox) == [3]
    assert troubles.counts == {UNWRITTEN: 3}


def test_steady_running_never_syncs_the_card(run, monkeypatch):
    with run() as outbox:
        outbox.set_clock(Stamp(START, 1))
        monkeypatch.setattr(os, "fsync", lambda _: pytest.fail("it synced"))
        for second in range(50):
            record(outbox, [second])
            outbox.set_clock(Stamp(START + second / 1000, 1))
        assert len(outbox) == 5


def test_keeps_a_submitted_batch_as_it_is(run):
    batch = Batch(id="b17", readings=[Reading(time=START, laeq_db=60, duration_s=5)])
    with run() as outbox:
        outbox.add(batch)
    with run("second") as outbox:
        assert outbox.oldest(8) == [batch]


def test_two_nodes_cannot_share_it(run):
    with run(), pytest.raises(HubbubError, match="another node"), run():
        pass
