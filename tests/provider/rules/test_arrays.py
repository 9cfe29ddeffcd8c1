import numpy as np
import pytest

from provider.rules.arrays import group_numbers


@pytest.mark.parametrize("step", [1, 2**20, 2**58])
def test_many_rows_are_grouped_in_the_order_of_their_keys_however_wide(step):
    keys = np.random.default_rng(0).integers(-7, 8, (5000, 3)) * step
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    found_group, found_first = group_numbers(*keys.T)
    assert (found_group.tolist(), found_first.tolist()) == (group.tolist(), first.tolist())
