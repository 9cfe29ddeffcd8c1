import json

import pytest
import segno

from hubbub.errors import InputError
from provider.web.printing import qr_svg
from testbed.commands import user
from tests.support.servers.served import create_trial

LIGHT_HALVES = {"█": (0, 0), "▀": (0, 1), "▄": (1, 0), " ": (1, 1)}


def test_a_sheet_is_private_keeps_text_as_text_and_leaves_json_alone(tmp_path, capsys):
    create_trial(tmp_path, trial={"title": "<b>Lyon</b>", "contact": "A & <i>"})
    sheet = tmp_path / "cards.html"
    user.add(["ann", "bo"], tmp_path, sheet=sheet, as_json=True)
    logins = json.loads(capsys.readouterr().out)
    page = sheet.read_text()
    assert [qr_svg(login["join_url"]) in page for login in logins] == [True, True]
    assert "&lt;b&gt;Lyon" in page
    assert "<b>" not in page
    assert "<i>" not in page
    assert sheet.stat().st_mode & 0o777 == 0o600


def test_show_prints_the_same_link_as_a_code_until_the_user_is_revoked(tmp_path, capsys):
    user.add(["ann"], create_trial(tmp_path), as_json=True)
    link = json.loads(capsys.readouterr().out)[0]["join_url"]
    user.show_again(["ann"], tmp_path)
    printed = capsys.readouterr().out
    lines = [line for line in printed.splitlines() if line.startswith("█")]
    rows = [[LIGHT_HALVES[c][half] for c in line] for line in lines for half in (0, 1)]
    assert rows[:-1] == list(map(list, segno.make_qr(link, error="l").matrix_iter(border=4)))
    assert "this computer only" in printed
    user.revoke(["ann"], tmp_path)
    with pytest.raises(InputError, match="ann is revoked"):
        user.show_again(["ann"], tmp_path)


@pytest.mark.parametrize("name", ["hubbub.db", "nowhere/cards.html"])
def test_a_bad_sheet_is_refused_before_anyone_is_enrolled(tmp_path, capsys, name):
    with pytest.raises(InputError, match="--sheet must"):
        user.add(["ann"], create_trial(tmp_path), sheet=tmp_path / name)
    user.show(tmp_path, as_json=True)
    assert json.loads(capsys.readouterr().out) == []
