import os
import subprocess

import pytest

from hubbub.errors import HubbubError, InputError
from provider.brokers import mosquitto
from provider.brokers.accounts import Accounts
from provider.brokers.mosquitto import write_password_file
from tests.support.servers.brokers import Mosquitto, system_program
from tests.support.servers.plain_client import PlainClient


def test_the_password_file_holds_no_password_and_is_closed_to_others(tmp_path, accounts):
    path = tmp_path / "new" / "passwords"
    write_password_file(path, accounts)
    assert path.stat().st_mode & 0o777 == 0o640
    assert not any(password in path.read_text() for password in accounts.logins().values())


def test_a_password_file_stays_readable_to_whoever_could_read_it(tmp_path, accounts):
    path = tmp_path / "passwords"
    path.touch(mode=0o600)
    if os.geteuid() == 0:
        os.chown(path, 1883, 1883)
    before = path.stat()
    write_password_file(path, accounts)
    after = path.stat()
    assert after.st_size > 0
    assert (after.st_mode, after.st_uid, after.st_gid) == (
        before.st_mode,
        before.st_uid,
        before.st_gid,
    )


def test_a_password_file_that_cannot_be_written_names_the_setting(tmp_path, accounts):
    with pytest.raises(HubbubError, match=r"broker\.password_file"):
        write_password_file(tmp_path, accounts)


def test_only_changed_logins_are_hashed_again(tmp_path, monkeypatch):
    path, hashed, hash_of = tmp_path / "passwords", [], mosquitto._hash
    write_password_file(path, Accounts("secret", {"ann": "hers", "bob": "his", "cy": "theirs"}))
    before = path.read_text().splitlines()
    monkeypatch.setattr(mosquitto, "_hash", lambda *args: hashed.append(args[0]) or hash_of(*args))
    write_password_file(path, Accounts("secret", {"ann": "hers", "bob": "new", "di": "first"}))
    after = path.read_text().splitlines()
    assert hashed == ["secret", "new", "first"]
    assert [line.partition(":")[0] for line in after[1:]] == ["ann", "bob", "di"]
    # The first line names the file's version, so it must change.
    assert set(before) & set(after) == {before[1]}


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: b"\xff" + data])
def test_a_damaged_password_file_is_mended_by_the_next_write(tmp_path, accounts, damage):
    write_password_file(path := tmp_path / "passwords", accounts)
    path.write_bytes(damage(sound := path.read_bytes()))
    write_password_file(path, accounts)
    assert path.read_bytes().splitlines()[1:] == sound.splitlines()[1:]


def test_mosquittos_own_tool_can_edit_the_file(folder, accounts):
    program = system_program("mosquitto_passwd", "mosquitto")
    with Mosquitto(folder, accounts) as broker:
        subprocess.run([program, "-b", broker.password_file, "cy", "new"], check=True)
        broker.kill()
        broker.start()
        for user, password in [("cy", "new"), ("ann", accounts.users["ann"])]:
            with PlainClient(broker.port, user, password) as client:
                assert not client.dropped


def test_without_accounts_the_test_broker_is_open(folder):
    with Mosquitto(folder) as broker, PlainClient(broker.port) as client:
        broker.reload()
        client.subscribe("any/topic")
        client.publish("any/topic", b"heard")
        client.wait_for(b"heard")


@pytest.mark.parametrize("users", [{"a:b": "x"}, {"a\nb": "x"}, {"*": "x"}, {"ann": ""}])
def test_an_account_that_would_bend_a_broker_file_is_refused(users):
    with pytest.raises(InputError):
        Accounts("secret", users)
