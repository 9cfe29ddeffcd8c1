"""The provider's loop in a thread, with its embedded broker."""

import threading
import time
from contextlib import contextmanager

import psutil
import pytest
from prometheus_client import CollectorRegistry

from provider.brokers import nats
from provider.close import draft
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.serve.loop import ProviderLoop
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.system.threads import in_a_thread
from provider.trial.folder import Trial
from tests.support.in_memory import walk
from tests.support.servers.served import Device, create_trial
from tests.support.waiting import wait_until


@pytest.fixture
def trial(tmp_path, monkeypatch):
    # The loop tunes the garbage collector of its process, which here is pytest's.
    monkeypatch.setattr("provider.serve.loop.gc.freeze", lambda: None)
    monkeypatch.setattr("provider.serve.loop.gc.set_threshold", lambda _: None)
    monkeypatch.setattr("provider.serve.loop.sys.setswitchinterval", lambda _: None)
    with Trial.open(create_trial(tmp_path)) as trial:
        yield trial


@contextmanager
def turning(loop):
    stop = threading.Event()
    loop = threading.Thread(target=loop.run, args=(stop,))
    loop.start()
    try:
        yield
    finally:
        stop.set()
        loop.join()


def brokers():
    return {child for child in psutil.Process().children() if child.name() == "nats-server"}


def test_a_full_disk_raises_the_alert_even_if_the_store_has_nothing_to_write(trial, monkeypatch):
    registry = CollectorRegistry()
    with (
        trial.serving() as leadership,
        ProviderLoop(trial, leadership, Metrics(registry)) as loop,
        turning(loop),
    ):
        wait_until(lambda: not loop.fault)
        before = brokers()
        with monkeypatch.context() as disk:
            disk.setattr(nats, "_free_bytes", lambda _: 4096)
            wait_until(lambda: registry.get_sample_value("hubbub_store_available") == 0)
            assert "is full; free at least 8 MiB" in loop.fault
        wait_until(lambda: not loop.fault and brokers() - before)
        wait_until(lambda: registry.get_sample_value("hubbub_store_available") == 1)


@pytest.mark.parametrize(("group_s", "slow"), [(0.05, True), (1000, False)])
def test_a_backlog_is_taken_in_small_groups_only_while_the_store_is_slow(
    trial, monkeypatch, group_s, slow
):
    sizes, handle = [], Transactions.handle

    def handle_slowly(transactions, messages, wall):
        sizes.append(len(messages))
        time.sleep(0.002 * len(messages))
        return handle(transactions, messages, wall)

    monkeypatch.setattr(Transactions, "handle", handle_slowly)
    monkeypatch.setattr("provider.serve.loop._GROUP_S", group_s)
    (login,) = Roster(trial).enrol({"ann": Profile()})
    with (
        trial.serving() as leadership,
        ProviderLoop(trial, leadership, Metrics(CollectorRegistry())) as loop,
        Device(login) as ann,
    ):
        for number in range(300):
            ann.send("readings", {"id": f"b{number}", "readings": []})
        with turning(loop):
            ann.hear("receipt", id="b299")
    assert (max(sizes) <= 50) == slow, sizes


def test_receipts_flow_while_the_broker_reloads_and_the_newcomer_waits(trial, monkeypatch):
    began, may_end, write_config = threading.Event(), threading.Event(), nats.write_config

    def slow_reload(*arguments, **options):
        began.set()
        assert may_end.wait(60)
        write_config(*arguments, **options)

    [login] = Roster(trial).enrol({"ann": Profile()})
    with (
        trial.serving() as leadership,
        ProviderLoop(trial, leadership, Metrics(CollectorRegistry())) as loop,
        turning(loop),
        Device(login) as ann,
    ):
        monkeypatch.setattr(nats, "write_config", slow_reload)
        enrolling = in_a_thread("enrol", lambda: Roster(trial).enrol({"bob": Profile()}))
        try:
            assert began.wait(60)
            batch = {"id": "meanwhile", "readings": walk(trial.now() - 10, 5)}
            assert ann.ask("readings", batch)["accepted"] == 5
            assert not enrolling.done()
        finally:
            may_end.set()
        with Device(enrolling.result()[0]) as bob:
            assert bob.ask("readings", {"id": "first", "readings": []})["accepted"] == 0


def test_receipts_flow_during_a_close_while_map_requests_wait(trial, monkeypatch):
    began, may_end, work_out = threading.Event(), threading.Event(), draft.work_out

    def slow_draft(*arguments):
        made = work_out(*arguments)
        began.set()
        assert may_end.wait(60)
        return made

    monkeypatch.setattr(draft, "work_out", slow_draft)
    [login] = Roster(trial).enrol({"ann": Profile()})
    metrics = Metrics(CollectorRegistry())
    with (
        trial.serving() as leadership,
        ProviderLoop(trial, leadership, metrics) as loop,
        turning(loop),
        Device(login) as ann,
    ):
        ann.ask("readings", {"id": "before", "readings": walk(trial.now() - 60, 9)})
        trial.skip_clock(end := trial.slots()[-1].end)
        assert began.wait(60)
        ann.send("demand", {"demand_s": 600})
        ann.send("service", {"id": "map"})
        receipt = ann.ask("readings", {"id": "during", "readings": walk(end - 9, 9)})
        assert receipt["accepted"] == 9
        assert not ann.heard("service")

        may_end.set()
        assert ann.hear("quota", slot_start=end)["demand_s"] == 0
        assert ann.hear("service", id="map")["until"] > end
        trial.skip_clock(end + 3600)
        quota = ann.hear("quota", slot_start=end + 3600)
        assert (quota["demand_s"], quota["contribution"] > 0) == (600, True)
