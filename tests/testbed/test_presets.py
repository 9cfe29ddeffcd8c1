"""`init --preset` and `hubbub preset`."""

import json

import pytest

from hubbub.errors import InputError
from provider.settings import file, presets
from provider.settings.sections import Settings
from provider.trial.changing_over import change_over
from provider.trial.folder import Trial
from tests.support.servers.served import hubbub

FIELD = file.build(presets.values_of("field"))


def test_plain_init_keeps_the_papers_rules_and_points_to_the_field_ones(tmp_path):
    assert "--preset field" in hubbub("init", "--dir", tmp_path / "plain").stdout
    told = {"study": {"may_publish": True}}
    assert file.load(tmp_path / "plain") == file.build(told)
    assert Settings() == file.build(presets.values_of("paper"))
    hubbub("init", "--dir", tmp_path / "field", "--preset", "field")
    assert file.load(tmp_path / "field") == file.build(presets.values_of("field") | told)


def test_init_fits_the_field_rules_to_the_slots_that_the_environment_names(tmp_path):
    slots = {"HUBBUB_CLOCK_SLOT_S": "600"}
    said = hubbub("init", "--dir", tmp_path, "--preset", "field", env=slots).stdout
    settings = file.load(tmp_path)
    assert (settings.clock.slot_s, settings.quota.s_per_bit) == (600, 5)
    assert "slots of 600 s" in said
    assert f"hubbub streets FILE --dir {tmp_path}" in said


def test_a_trial_changes_over_and_back_and_keeps_its_other_lines(tmp_path):
    (tmp_path / "hubbub.toml").write_text("[quota]\nalpha = 0.1  # as agreed\n")
    changed = json.loads(hubbub("preset", "field", "--dir", tmp_path, "--json").stdout)["changed"]
    assert {"setting": "quota.total", "was": "qos", "now": "crowd"} in changed
    assert file.load(tmp_path).contribution == FIELD.contribution
    assert change_over(tmp_path, "field") == {}
    assert len(change_over(tmp_path, "paper")) == len(changed)
    assert file.load(tmp_path) == file.build({"quota": {"alpha": 0.1}})
    assert "# as agreed" in (tmp_path / "hubbub.toml").read_text()


def test_a_change_that_cannot_be_made_changes_nothing(tmp_path, monkeypatch):
    before = Trial.create(tmp_path).read_text()
    with pytest.raises(InputError, match="one of paper, field, got 'feild'; did you mean field"):
        change_over(tmp_path, "feild")
    monkeypatch.setenv("HUBBUB_QUOTA_HALF_LIFE_S", "0")
    with pytest.raises(InputError, match="HUBBUB_QUOTA_HALF_LIFE_S would override"):
        change_over(tmp_path, "field")
    assert (tmp_path / "hubbub.toml").read_text() == before


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"quota": {"half_life_s": -1}}, "at least 0 .* got -1 .a week is 604800"),
        ({"quota": {"half_life_s": 168}}, "in seconds, .* got 168 .a week is 604800"),
        ({"contribution": {"memory_s": 7}}, "memory_s is in seconds"),
        ({"quota": {"cost_share": 0.25}}, 'set quota.total to "crowd"'),
        ({"quota": {"demand_shares": 0.5}}, "at least 1 .* got 0.5 .1.68 suits"),
        ({"quota": {"per_person_s": 0}}, "above 0 .* got 0 .the default is 170"),
        ({"quota": {"short_look_s": -1}}, "at least 0 .* got -1 .60 suits"),
        ({"map": {"max_speed_m_s": 0}}, "got 0 .7 is 25 km/h"),
    ],
)
def test_a_bad_rule_gets_one_line_with_a_value_that_would_do(values, message):
    with pytest.raises(InputError, match=message) as caught:
        file.build(values)
    assert "\n" not in str(caught.value)
