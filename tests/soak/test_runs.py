"""Short runs of the real commands. CONTRIBUTING.md has the long ones."""

import io
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from multiprocessing import forkserver
from unittest.mock import patch

import pytest

from soak import __main__ as soaking
from soak import takeover
from tests.support.servers.brokers import system_program
from tests.support.servers.postgres import postgres_programs


@pytest.fixture(scope="module", autouse=True)
def one_fork_server():
    """Loading Hubbub costs more than a short run, so all runs share this process and its server."""
    yield
    forkserver._forkserver._stop()


def run(command, *arguments):
    with (
        patch("sys.argv", [command.__file__, *map(str, arguments)]),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(output),
    ):
        try:
            status = command.main()
        except SystemExit as ended:
            status = ended.code
    return status, output.getvalue()


def soak(setup, faults, only):
    if setup in ("mosquitto", "shared"):
        system_program("mosquitto", "mosquitto")
    if setup == "shared":
        postgres_programs()
    options = ("--setup", setup, "--faults", faults, "--only", only)
    status, output = run(soaking, *options, "--seed", 7, "--brief")
    assert status == 0, output
    assert output.splitlines()[-1].startswith(f"Passed: {faults} faults of {faults} kinds, with ")
    return output


def test_nothing_is_lost_under_mixed_faults_on_the_embedded_broker():
    output = soak("nats", 10, only="")
    # A trial in which nobody reported or spent would pass too.
    spent = ("quotas heard", "quota leases", "burst leases", "street maps")
    for what in ("readings", *spent, "draws", "bonuses", "repeated", "guests"):
        assert re.search(rf"\b[1-9][\d,]* {what}", output), output


def test_a_withdrawal_finishes_though_its_provider_is_killed_or_stopped():
    assert "2 withdrawals" in soak("nats", 2, only="withdrawal")


def test_nothing_is_lost_when_mosquitto_is_killed():
    soak("mosquitto", 3, only="kill broker")


def test_nothing_is_lost_when_postgresql_restarts_under_two_providers():
    soak("shared", 2, only="restart store")


def test_a_full_store_stops_receipts_fails_readyz_and_raises_the_alert_until_there_is_room():
    """The fault itself checks each of these, and that the same process carries on."""
    soak("nats", 1, only="fill store")


def test_receipts_sent_before_the_commit_fail_the_soak_which_prints_its_seed():
    fault = ("--only", "kill provider before the commit of readings", "--faults", 3)
    status, output = run(soaking, "--setup", "nats", *fault, "--early-receipts")
    assert status == 1, output
    shutil.rmtree(re.search(r"its logs are in (.*hubbub-soak-\w+)\.", output)[1])
    assert re.search(r"(?m)^(lost|credited twice): ", output), output
    assert "stuck" not in output
    seed = re.search(r"FAILED with seed (\d+)\.", output)[1]
    assert re.search(rf"(?m)^Again: python -m soak .* --seed {seed}$", output)


def test_the_next_quota_is_timed_with_either_provider_killed():
    system_program("mosquitto", "mosquitto")
    postgres_programs()
    _, output = run(takeover, "--rounds", 1, "--only", "killed")
    timed = re.findall(r"(?m)^(.*?) +median +\d+\.\d\d s", output)
    assert timed == ["the leader killed", "the other provider killed"], output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--faults", 0), "--faults must be at least 1, got 0"),
        (("--splits",), "--splits needs --setup shared or cluster"),
        (("--small-disk", "no-such-folder"), "--small-disk must be a folder on at most 512 MiB"),
    ],
)
def test_bad_options_are_refused(arguments, message):
    status, output = run(soaking, *arguments)
    assert status == 2
    assert message in output
