"""One function says what a visit is worth, and everything that speaks of worth follows it."""

import pytest

from phone_sim.population import populate
from phone_sim.reactions import Model
from provider.explanation.gathering import explain
from provider.explanation.wording import sections
from provider.rules.rewards import contribution
from provider.settings.sections import Settings
from testbed.demo.sizing import quota_settings
from testbed.simulation import crowd
from testbed.simulation.playing import play, set_scenario
from tests.support.in_memory import LYON, NOON, walk
from tests.support.trials.lived_trials import audited

BOX = [LYON[1] - 0.01, LYON[0] - 0.01, LYON[1] + 0.01, LYON[0] + 0.01]


def bits_everywhere(in_memory):
    in_memory.upload("ann", walk(in_memory.now - 400, 300))
    hint = in_memory.request("bob", bbox=BOX)["hints"][0]
    quota = in_memory.close()["ann"]
    with in_memory.trial.database.read() as connection:
        worth = explain(connection, "ann").explanation.account.worth
    scenario = set_scenario(crowd.invented("city", 6, 2, 0, 3600), Model(), 0, Settings())
    return {
        "close": quota["contribution"],
        "hint": hint["bits"],
        "explain": sum(cell.bits for cell in worth.cells),
        "explain's scale": worth.lone_minute_bits,
        "compare": sum(played.contribution.sum() for played in play(scenario, Settings())),
        "demo": quota_settings(populate(6, 0), [NOON])["qos_target_bits"],
    }


def explained(in_memory):
    with in_memory.trial.database.read() as connection:
        return str(sections(explain(connection, "ann").explanation))


def test_another_valuation_reaches_everything(open_in_memory, monkeypatch):
    before, after, value = open_in_memory(), open_in_memory(), contribution.value
    whole = bits_everywhere(before)

    def tenfold(*arguments):
        earned = value(*arguments)
        return earned._replace(bits=10 * earned.bits)

    monkeypatch.setattr(contribution, "value", tenfold)
    assert all(whole.values())
    expected = {where: 10 * bits for where, bits in whole.items()}
    assert bits_everywhere(after) == pytest.approx(expected, rel=2e-3)
    assert audited(after.trial).difference is None
    assert "ann's added" in audited(before.trial).difference
    assert ["today's formula" in explained(each) for each in (before, after)] == [True, False]
