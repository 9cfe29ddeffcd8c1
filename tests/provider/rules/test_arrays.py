import numpy as np
import pytest

from provider.rules.arrays import distinct, group_numbers, order_of


@pytest.mark.parametrize("step", [1, 2**20, 3**9, 3**30, 2**58])
def test_many_rows_are_grouped_in_the_order_of_their_keys_however_wide(step):
    keys = np.random.default_rng(0).integers(-7, 8, (5000, 3)) * step
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    found_group, found_first = group_numbers(*keys.T)
    assert (found_group.tolist(), found_first.tolist()) == (group.tolist(), first.tolist())
    assert order_of(*keys.T).tolist() == sorted(range(5000), key=keys.tolist().__getitem__)


@pytest.mark.parametrize("key", [[], [4], [9, 9, 2, 2, 2, 9, 5]])
def test_distinct_values_are_numbered_in_order_even_when_a_run_comes_back(key):
    values, place = distinct(np.array(key, np.int64))
    assert (values.tolist(), values[place].tolist()) == (sorted(set(key)), key)
