import pytest

from provider.settings.presets import values_of
from testbed.demo.plan import city_plan


@pytest.mark.parametrize("crowd", ["city", "field"])
def test_only_the_papers_rules_are_sized_to_the_crowd(crowd):
    field, paper = (city_plan(name, crowd, 8, None, None, 1) for name in ("field", "paper"))
    assert field.rules == values_of("field")
    assert paper.rules["quota"].keys() == {"capacity_s", "qos_target_bits"}
    for plan in (field, paper):
        assert 50 <= (plan.end - plan.start) / plan.speed <= 60
