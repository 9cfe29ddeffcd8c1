import numpy as np
import pytest

from provider.rules.map.corrections import Corrections
from provider.rules.map.live import FreshVisits
from provider.rules.map.visits import Visits
from provider.settings.sections import Settings
from provider.store.readings import running_sums
from provider.store.readings import visits as stored_visits
from tests.support.in_memory import walk


def test_a_table_has_only_the_columns_that_it_was_given():
    visits = Visits.of([(1, 2.5), (2, None)], ("user", "street_energy"))
    both = Visits.join([visits, visits.take(slice(1))])
    assert both.user.tolist() == [1, 2, 1]
    np.testing.assert_equal(both.street_energy, [2.5, np.nan, 2.5])
    with pytest.raises(AttributeError, match="energy"):
        _ = both.energy
    with pytest.raises(TypeError, match="no column usr"):
        both.replace(usr=both.user)


@pytest.mark.both_stores
def test_street_energy_is_unknown_until_stored_and_then_adds_up_as_energy_does(in_memory):
    in_memory.upload("ann", walk(in_memory.now - 400, 300))
    with in_memory.trial.database.write() as connection:
        (plain,) = stored_visits.visits_by_cell(connection, None, None)
        assert np.isnan(plain.street_energy).all()

        slot, settings = plain.slot.item(0) + 3600, Settings()
        columns = plain.columns() | {"street_energy": plain.energy / 2, "level_sum": plain.seconds}
        del columns["slot"]
        new, fresh = Visits(**columns, readings=plain.user), FreshVisits(slot, settings.map)
        for _ in range(3):
            running_sums.add_visits(connection, slot, new)
            fresh.catch_up(stored_visits.visits_in(connection, slot))
    fresh.fold(Corrections({}, settings))
    assert fresh.waiting.energy.sum() == pytest.approx(3 * plain.energy.sum())
    assert fresh.waiting.street_energy == pytest.approx(fresh.waiting.energy / 2)
