import pytest

from tests.support.servers.served import create_trial, hubbub, hubbub_json, one_line_error


def test_init_add_set_revoke_and_list_work_without_a_provider(tmp_path):
    folder = tmp_path / "a trial?"
    assert hubbub("init", "--dir", folder).returncode == 0
    assert "already exists" in one_line_error(hubbub("init", "--dir", folder), 2)

    ann, bo = hubbub_json("user", "add", "ann", "bo", "--network", "wifi", cwd=folder)
    assert (ann["user"], ann["broker_url"]) == ("ann", "mqtt://127.0.0.1:1883")
    assert ann["password"] in ann["join_url"].partition("#")[2]
    assert ann["password"] != bo["password"]
    assert ann["password"].encode() not in (folder / "hubbub.db").read_bytes()

    hubbub_json("user", "set", "ann", "--price-per-mb", 0.5, "--off-peak-hours", "1-6", cwd=folder)
    hubbub_json("user", "revoke", "bo", cwd=folder)
    rows = hubbub_json("user", "list", cwd=folder)
    assert [(r["network"], r["price_per_mb"], r["off_peak_hours"], r["revoked"]) for r in rows] == [
        ("wifi", 0.5, [1, 6], False),
        ("wifi", 0.01, [23, 7], True),
    ]
    (again,) = hubbub_json("user", "set", "bo", "--reissue", cwd=folder)
    assert again["password"] != bo["password"]
    assert "already enrolled" in one_line_error(hubbub("user", "add", "cy", "ann", cwd=folder), 2)
    listing = hubbub("user", "list", cwd=folder).stdout
    assert "bo" in listing
    assert "revoked" not in listing
    assert " cy " not in listing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["add", "a/+"], "a user name is"),
        (["add", "ann", "--price-per-mb", "nan"], "a price per MB must be"),
        (["add", "ann", "--device", "toaster"], "device must be one of"),
        (["revoke", "nobody"], "no user is named 'nobody'"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, message):
    assert message in one_line_error(hubbub("user", *arguments, cwd=create_trial(tmp_path)), 2)


def test_a_folder_without_a_trial_says_to_run_init(tmp_path):
    assert "hubbub init" in one_line_error(hubbub("user", "list", cwd=tmp_path), 2)
    assert list(tmp_path.iterdir()) == []
