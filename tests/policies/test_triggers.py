"""The search for trigger prices, on policies whose triggers are known."""

import numpy as np
import pytest

from rlmc.policies.triggers import TriggerSearch

pytestmark = pytest.mark.parametrize(
    "search",
    [
        TriggerSearch(scan_points=11, parts=2, refinements=7),
        TriggerSearch(scan_points=11, parts=128, refinements=1),
    ],
)


def test_it_finds_each_states_triggers_and_marks_those_out_of_range(search):
    below, above = np.array([[23.4, -5, 150, -9], [71.7, 3.3, 160, -1]])

    def purchases(states, prices):
        return 1.0 * (prices < below[states, None]) - (prices > above[states, None])

    expected = [[23.4, 71.7], [np.nan, 3.3], [np.inf, np.nan], [np.nan, -np.inf]]
    np.testing.assert_allclose(search.find(purchases, 4, 0, 100, 1), expected, atol=10 / 128)


def test_a_stray_trade_or_a_tiny_one_moves_no_trigger(search):
    def purchases(states, prices):
        return np.where((prices < 34) | (prices == 80), 1.0, -1e-9)

    np.testing.assert_allclose(search.find(purchases, 1, 0, 100, 1), [[34, np.nan]], atol=10 / 128)
