import json
from concurrent.futures import ThreadPoolExecutor

import h3
import pytest
from sqlalchemy import select

from hubbub.errors import HubbubError, InputError
from hubbub.protocol import topics
from provider.brokers.accounts import PROVIDER_USER
from provider.doctor.storage import check_erasures
from provider.people import erasure
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.review import calibration, trust
from provider.review.steps import review
from provider.rules.rewards.cost import Profile
from provider.store import schema
from provider.store.engine import scrubbing
from provider.store.engine.locks import no_other_review
from provider.store.people import users
from provider.system.network import free_port
from provider.trial import apart
from provider.trial.folder import Trial
from tests.support.in_memory import reading, walk
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.plain_client import PlainClient
from tests.support.servers.served import Device, Served, create_trial, hubbub_json
from tests.support.trials.lived_trials import (
    HOME,
    LEAVER,
    TRACES,
    audited,
    live_in,
    rows_of,
    traces_in,
)
from tests.support.trials.maps import map_cells
from tests.support.waiting import wait_until

HOME_CELL = h3.latlng_to_cell(HOME["lat"], HOME["lon"], 10)


def id_of(trial, name):
    with trial.database.read() as connection:
        return users.named(connection, [name])[name].id


def tables_with(trial, user_id):
    with trial.database.read() as connection:
        return {
            name
            for name, table in schema.metadata.tables.items()
            if "user_id" in table.c
            and connection.execute(select(table).where(table.c.user_id == user_id)).first()
        }


@pytest.mark.both_stores
def test_a_large_map_is_summed_again_in_another_process(open_in_memory, monkeypatch):
    town = live_in(open_in_memory(map={"min_contributors": 1}))
    assert HOME_CELL in {cell["h3"] for cell in town.request("cy")["cells"]}
    monkeypatch.setattr(apart, "MOST_VISITS", 0)
    monkeypatch.delattr("provider.people.erasure.publish")
    erase(town.trial, [LEAVER])
    cells = {cell["h3"] for cell in town.request("cy")["cells"]}
    assert cells
    assert HOME_CELL not in cells


@pytest.mark.both_stores
def test_only_an_anonymous_ledger_is_left_and_it_audits(open_in_memory, request):
    town = live_in(open_in_memory(map={"min_contributors": 1}))
    trial, leaver = town.trial, id_of(town.trial, LEAVER)
    files = trial.folder
    if not trial.database.is_sqlite:
        with trial.database.write() as connection:
            connection.exec_driver_sql("ANALYZE; CHECKPOINT")
            query = "SELECT oid FROM pg_database WHERE datname = current_database()"
            oid = connection.exec_driver_sql(query).scalar()
        files = request.getfixturevalue("postgres").folder / f"data/base/{oid}"
    assert len({trace for _, trace in traces_in(files)}) >= 4
    assert {"blocks", "visits", "tails", "offsets", "trust", "fingerprints"} <= tables_with(
        trial, leaver
    )
    assert HOME_CELL in {cell["h3"] for cell in town.request("cy")["cells"]}
    quotas, count = rows_of(trial)["quotas"], trial.reading_count()

    assert erase(trial, [LEAVER]) == []

    assert traces_in(files) == set()
    assert tables_with(trial, leaver) == {"quotas", "leases"}
    assert (rows_of(trial)["quotas"], trial.reading_count()) == (quotas, count - 410)
    # Bob's late readings were valued against the leaver's; ann's later walk was not.
    assert [slot.redacted for slot in trial.slots()] == [True, True, False, True]
    assert audited(trial).difference is None
    shown = {cell["h3"] for cell in town.request("cy")["cells"]}
    assert shown
    assert HOME_CELL not in shown | {cell.h3 for cell in map_cells(trial)}
    assert [row["user"] for row in Roster(trial).listing()] == ["ann", "bob", "cy"]

    town.upload(LEAVER, [reading(town.now, **HOME)])
    assert set(town.close()) == {"ann", "cy"}
    review(trial, town.now)
    assert tables_with(trial, leaver) == {"quotas", "leases"}
    town.enrol(LEAVER)
    assert id_of(trial, LEAVER) != leaver
    assert town.request(LEAVER)["source"] == "welcome"
    assert audited(trial).difference is None


@pytest.mark.both_stores
@pytest.mark.parametrize(("module", "step"), [(calibration, "learn"), (trust, "_likely_sources")])
def test_a_review_under_way_brings_nothing_back(in_memory, monkeypatch, module, step):
    trial = live_in(in_memory).trial
    in_memory.close()
    leaver, erasures, real = id_of(trial, LEAVER), [], getattr(module, step)

    def erase_meanwhile(*arguments):
        if not erasures:
            erasures.append(pool.submit(erase, trial, [LEAVER]))
            wait_until(lambda: tables_with(trial, leaver) == {"quotas", "leases", "erasures"})
        return real(*arguments)

    monkeypatch.setattr(module, step, erase_meanwhile)
    with ThreadPoolExecutor() as pool:
        review(trial, in_memory.now)
        erasures[0].result()
    assert tables_with(trial, leaver) == {"quotas", "leases"}
    assert audited(trial).difference is None


@pytest.mark.both_stores
def test_reviews_take_turns(in_memory):
    with ThreadPoolExecutor() as pool:
        with no_other_review(in_memory.trial.database):
            second = pool.submit(review, in_memory.trial)
            with pytest.raises(TimeoutError):
                second.result(0.3)
        second.result(30)


@pytest.mark.parametrize("name", ["nobody", "erased.1", "a/#"])
def test_one_wrong_name_erases_nobody(in_memory, name):
    in_memory.upload("ann", walk(in_memory.now - 20, 10))
    before = rows_of(in_memory.trial)
    with pytest.raises(InputError, match=name):
        erase(in_memory.trial, ["ann", name])
    assert rows_of(in_memory.trial) == before


def test_a_long_reader_is_reported_and_finish_cleans_up_after_it(in_memory, monkeypatch):
    trial = live_in(in_memory).trial
    monkeypatch.setattr(scrubbing, "PATIENCE_S", 0.3)
    with trial.database.read() as connection:
        users.everyone(connection)
        with pytest.raises(HubbubError, match=r"a long read.*--finish"):
            erase(trial, [LEAVER])
    assert traces_in(trial.folder)
    erase(trial, [])
    assert traces_in(trial.folder) == set()


def leave_traces(served):
    """Readings, one batch of them retained by the device, and a retained quota."""
    with Device(served.enrol(LEAVER)) as device:
        now = served.trial.now()
        device.send("readings", {"id": "a", "readings": [reading(now - 9, **HOME)]}, retain=True)
        device.ask("readings", {"id": "b", "readings": [reading(now - 5, **HOME)]})
        served.next_slot()
        device.hear("quota")


def test_the_command_empties_a_stopped_embedded_broker(tmp_path):
    with Served(create_trial(tmp_path)) as served:
        leave_traces(served)
    assert any(path.startswith("broker/store") for path, _ in traces_in(tmp_path))
    done = hubbub_json("user", "erase", LEAVER, "--dir", tmp_path, input="")
    assert done == {"erased": [LEAVER], "notes": []}
    assert traces_in(tmp_path) == set()


def test_a_running_embedded_broker_is_emptied_and_the_trial_goes_on(tmp_path):
    with Served(create_trial(tmp_path)) as served:
        ann = served.enrol("ann")
        with Device(ann) as device:
            device.send("demand", {"demand_s": 60})
            device.ask("readings", {"id": "ping", "readings": []})
        leave_traces(served)
        assert erase(served.trial, [LEAVER]) == []
        with Device(ann) as device:
            device.hear("quota", demand_s=60)
            batch = {"id": "a", "readings": [reading(served.trial.now())]}
            assert device.ask("readings", batch)["accepted"] == 1
        with pytest.raises(InputError, match="no user is named"):
            Roster(served.trial).reissue(["erased.2"])
    assert traces_in(tmp_path, [*TRACES, b"users.erased"]) == set()


@pytest.fixture
def on_mosquitto(tmp_path):
    """A trial with the leaver enrolled, and their quota and a batch retained at the broker."""
    Trial.create(tmp_path / "trial")
    with Trial.open(tmp_path / "trial") as first:
        login, _ = Roster(first).enrol({LEAVER: Profile(), "ann": Profile()})
        with first.database.read() as connection:
            accounts = Roster(first).accounts(connection)
    with Mosquitto(tmp_path / "mosquitto", accounts) as broker:
        with PlainClient(broker.port, PROVIDER_USER, accounts.provider_password) as provider:
            for name in (LEAVER, "ann"):
                provider.publish(topics.down(name, "quota"), b"{}", retain=True)
        with PlainClient(broker.port, LEAVER, login.password) as device:
            device.publish(topics.up(LEAVER, "readings"), json.dumps(HOME), retain=True)
        (first.folder / "hubbub.toml").unlink()
        settings = {"url": broker.url, "password_file": str(broker.password_file)}
        Trial.create(first.folder, {"broker": settings})
        with Trial.open(first.folder) as trial:
            yield trial, broker


def kept_by(broker):
    broker.stop()
    kept = traces_in(broker.password_file.parent, [*TRACES, b"users/ann/down/quota"])
    return {trace for path, trace in kept if path != broker.log_file.name}


def test_mosquitto_keeps_nothing_of_them_but_its_log(on_mosquitto):
    trial, broker = on_mosquitto
    assert erase(trial, [LEAVER]) == []
    assert kept_by(broker) == {b"users/ann/down/quota"}


def test_with_the_broker_away_it_says_so_and_a_rerun_finishes(on_mosquitto):
    trial, broker = on_mosquitto
    assert {LEAVER.encode(), b"45.7712345"} <= kept_by(broker)
    with pytest.raises(HubbubError, match=r"cannot use the broker.*erase --finish"):
        erase(trial, [LEAVER])
    assert LEAVER not in broker.password_file.read_text()
    broker.start()
    # Their login has ended, and only it could clear what they had retained themselves.
    (note,) = erase(trial, [LEAVER])
    assert topics.up(LEAVER, "readings") in note
    broker.stop()
    assert not traces_in(broker.password_file.parent, [topics.down(LEAVER, "quota").encode()])
    assert traces_in(trial.folder) == set()


def test_a_provider_serving_on_mosquitto_goes_on(on_mosquitto, monkeypatch):
    trial, broker = on_mosquitto
    monkeypatch.setenv("HUBBUB_HTTP_PORT", str(free_port()))
    monkeypatch.setenv("HUBBUB_HTTP_METRICS_PORT", str(free_port()))
    leaver, ann = Roster(trial).logins([LEAVER, "ann"])
    with Served(trial.folder) as served, Device(ann) as staying:
        with Device(leaver) as device:
            device.ask("readings", {"id": "b", "readings": [reading(trial.now() - 5, **HOME)]})
            served.next_slot()
            device.hear("quota", scheme="itf-ccp")
        assert erase(trial, [LEAVER]) == []
        assert staying.ask("readings", {"id": "c", "readings": []})["accepted"] == 0
        assert traces_in(trial.folder) == set()
    assert kept_by(broker) == {b"users/ann/down/quota"}


@pytest.mark.both_stores
@pytest.mark.parametrize("is_large", [False, True])
def test_a_withdrawal_leaves_a_large_stores_rewrite_to_the_operator(
    in_memory, monkeypatch, is_large
):
    trial, rewrites, real = live_in(in_memory).trial, [], scrubbing.scrub
    monkeypatch.setattr(scrubbing, "scrub", lambda database: rewrites.append(real(database)))
    if is_large:
        monkeypatch.setattr(erasure, "SMALL_BYTES", 0)
    notes = erase(trial, [LEAVER], may_pause=False)
    assert (len(rewrites), len(notes)) == ((0, 1) if is_large else (1, 0))
    assert traces_in(trial.folder) == set()
    assert check_erasures(trial).status == ("warning" if is_large else "ok")
    erase(trial, [])
    assert check_erasures(trial).status == "ok"
