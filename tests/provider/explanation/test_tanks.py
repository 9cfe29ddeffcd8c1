"""The tanks that are drawn hold the quotas that were granted."""

from xml.etree import ElementTree

import pytest

from provider.explanation import tank_pictures
from provider.explanation.tank_pictures import sketch, skyline
from provider.explanation.tanks import DRY, FULL, PARTLY_FILLED, tanks_of
from provider.rules.rewards.schemes import BUILT_IN
from tests.support.trials.ledgers import crowd


def picture(slot, entries, user=None):
    return tank_pictures.draw(tanks_of(slot, entries), user).svg()


def words(svg):
    return "\n".join(ElementTree.fromstring(svg).itertext())


@pytest.mark.parametrize("utility", ["a", "b"])
@pytest.mark.parametrize("scheme", ["ea", "da", "idf", "itf", "itf-ccp"])
def test_the_level_gives_every_stored_quota(scheme, utility):
    tanks = tanks_of(*crowd(200, scheme, supply=0.3, utility=utility))
    held = ((tanks.level - tanks.ice) * tanks.area).clip(0, tanks.cap_s)
    assert held == pytest.approx(tanks.quota_s, abs=1e-6)


def test_at_the_equilibrium_every_tank_is_full_to_one_height():
    columns, _ = skyline(tanks_of(*crowd(20, "ne", supply=0.2)), None, 200)
    assert [c.water for c in columns] == pytest.approx([columns[0].lid] * len(columns))


def test_merging_thousands_keeps_the_volume_the_level_and_the_chosen_tank():
    tanks = tanks_of(*crowd(5000, supply=0.3))
    columns, _ = skyline(tanks, None, 200)
    assert sum(c.tanks for c in columns) == 5000
    volume = sum((c.right - c.left) * (c.water - c.ice) for c in columns) * tanks.area.sum()
    assert volume == pytest.approx(tanks.slot.granted_s)
    assert {c.state for c in columns} == {FULL, PARTLY_FILLED, DRY}
    assert all(c.water == pytest.approx(tanks.level) for c in columns if c.state == PARTLY_FILLED)

    (chosen,) = (c for c in skyline(tanks, "u7", 200).columns if c.chosen)
    assert (chosen.tanks, chosen.ice) == (1, pytest.approx(tanks.ice[7]))
    assert chosen.right - chosen.left > 0.01
    assert "^" in sketch(tanks, "u7")[-3]


@pytest.mark.parametrize("scheme", BUILT_IN)
@pytest.mark.parametrize(("users", "supply"), [(0, 1), (1, 0.5), (9, 0), (9, 5), (5000, 0.4)])
def test_every_slot_has_a_small_picture_that_names_only_the_chosen(scheme, users, supply):
    slot, entries = crowd(users, scheme, supply)
    svg = picture(slot, entries, "u0")
    assert len(svg) < 120_000
    assert "nan" not in svg
    assert "u0" in words(svg) or "No tanks" in words(svg)
    assert "u1" not in svg
    assert "u0" not in picture(slot, entries)
    assert max(map(len, sketch(tanks_of(slot, entries), "u0"))) <= 80


def test_names_stay_text():
    slot, entries = crowd(3)
    name = '<script>&"'
    svg = picture(slot._replace(scheme=name), [entries[0]._replace(user=name)], name)
    assert "<script" not in svg
    assert name in words(svg)
