import itertools

import numpy as np
import pytest

from benchmarks.rewards.valuation import GAMES, PlayerStays, shapley


def test_all_orders_of_joining_give_the_shapley_values_worked_out_by_hand():
    # Players 0 and 1 share place 0. Player 2 is alone at place 1, and place 2 is not judged.
    level_db = np.array([60, 60, 68, 90])
    stays = PlayerStays(
        np.array([0, 1, 2, 2]), np.array([0, 0, 1, 2]), 10 ** (level_db / 10), np.ones(4)
    )
    orders = np.array(list(itertools.permutations(range(3))))
    worth = shapley(stays, np.array([60, 70, np.nan]), 64, GAMES[0], orders)
    assert worth == pytest.approx([4**2 / 2, 4**2 / 2, 6**2 - 2**2])
