"""Everything that a release offered is still offered. Anything may be added."""

import pytest

from hubbub import incentives
from testbed.commands import audit
from tests.released.surface import declared, small_trial
from tests.released.surface.facts import (
    assert_keeps_released_keys,
    json_section,
    keys,
    lost,
    releases,
)

# Their own tests call `assert_keeps_released_keys`.
CHECKED_ELSEWHERE = {json_section(command) for command in ("demo", "reproduce", "sim")}


def test_nothing_that_was_released_has_gone(tmp_path, postgres):
    offered = declared.gather(tmp_path / "blank")
    offered |= small_trial.gather(tmp_path, postgres.new_database())
    gone = lost(offered, lambda section: section not in CHECKED_ELSEWHERE)
    assert not gone, "\n".join(gone)


def test_a_removed_flag_a_changed_default_and_a_removed_function_are_named(tmp_path, monkeypatch):
    def audit_without_json(folder: audit.TrialFolder = audit.HERE, added: int = 0):
        pass

    monkeypatch.setattr(audit, "audit", audit_without_json)
    monkeypatch.setattr(incentives, "__all__", set(incentives.__all__) - {"by_demand"})
    monkeypatch.setattr(incentives, "equal", lambda *, demand, total, capped=False, added=1: None)
    offered = declared.gather(tmp_path)
    assert {line.partition(" (released")[0] for line in lost(offered, offered.__contains__)} == {
        "commands: hubbub audit --json",
        "hubbub.incentives: by_demand",
        "hubbub.incentives: by_demand(demand=)",
        "hubbub.incentives: by_demand(total=)",
        "hubbub.incentives: equal(capped=) is by default True",
    }


def test_the_loss_of_a_fact_is_noticed_in_every_section_and_an_addition_is_not():
    for release, sections in releases().items():
        for section, (first, *rest) in sections.items():
            gone = lost({section: {*rest, "something new"}}, section.__eq__)
            assert [line for line in gone if line.endswith(f"{release})")] == [
                f"{section}: {first} (released in {release})"
            ]


def test_nested_keys_count_and_the_reasons_in_a_tally_do_not():
    document = {"slots": [{"qos": 1}, {"jain": None}], "rejected": {"jump": 2}}
    assert keys(document) == {"slots", "slots[].qos", "slots[].jain", "rejected"}
    with pytest.raises(AssertionError, match=r"demo --json: slots\[\]\.start"):
        assert_keeps_released_keys("demo", document)
