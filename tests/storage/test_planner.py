"""The deterministic planner against enumeration and mixed-integer programmes."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from rlmc.market import synthetic_prices
from rlmc.storage.cases.terms import StoreTerms
from rlmc.storage.model import planner
from rlmc.storage.model.asset import Store
from rlmc.storage.model.planner import best_loop, best_plan


def store_of(steps, **terms):
    return Store.usual(StoreTerms(**terms), steps)


def lossy(steps, capacity=2, inject=1, withdraw=1, efficiency=0.9, wear_cost=0):
    both_ways = {"inject_efficiency": efficiency, "withdraw_efficiency": efficiency}
    rates = {"inject": inject, "withdraw": withdraw}
    return store_of(steps, capacity=capacity, wear_cost=wear_cost, **rates, **both_ways)


def programme(store, prices, loop=False):
    """The best value, in (bought, sold, is buying, start), with HiGHS run to optimality."""
    n, terms = len(prices), store.terms
    into, out = terms.inject_efficiency, 1 / terms.withdraw_efficiency
    one, zero, column = np.eye(n), np.zeros((n, n)), np.zeros((n, 1))
    moved = np.hstack([into * np.tri(n), -out * np.tri(n), zero, column])
    held = moved + np.eye(1, 3 * n + 1, 3 * n)
    costs = [prices + into * terms.wear_cost, out * terms.wear_cost - prices, np.zeros(n + 1)]
    found = milp(
        np.concatenate(costs),
        integrality=np.repeat([0, 0, 1, 0], [n, n, n, 1]),
        bounds=Bounds(0, np.repeat([np.inf, np.inf, 1, loop * terms.capacity], [n, n, n, 1])),
        constraints=[
            LinearConstraint(held, 0, terms.capacity),
            LinearConstraint(np.hstack([one, zero, -terms.inject * one, column]), ub=0),
            LinearConstraint(
                np.hstack([zero, one, terms.withdraw * one, column]), ub=terms.withdraw
            ),
            LinearConstraint(moved[-1] * loop, 0, 0),
        ],
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return -found.fun


def prices_of(size, low=-30):
    return st.lists(st.integers(low, 60), min_size=size, max_size=size).map(np.float64)


batteries = st.fixed_dictionaries(
    {
        "capacity": st.sampled_from([0.4, 2, 3.7, 50]),
        "inject": st.sampled_from([0.31, 1, 5]),
        "withdraw": st.sampled_from([0.77, 1]),
        "efficiency": st.sampled_from([0.7, 0.95, 1]),
        "wear_cost": st.sampled_from([0, 3]),
    }
)


@given(prices_of(6), st.sampled_from([0, 3]))
def test_a_plan_equals_brute_force(prices, wear):
    # A full-power move is one unit of inventory either way, so the best plan has whole levels.
    store = lossy(6, inject=1.25, withdraw=0.8, efficiency=0.8, wear_cost=wear)
    moves = np.array(list(product([-1, 0, 1], repeat=6)))
    moves = moves[(np.abs(moves.cumsum(axis=1) - 1) <= 1).all(axis=1)]
    profits = -np.where(moves > 0, 1.25, 0.8) * moves @ prices - wear * np.abs(moves).sum(axis=1)
    assert best_plan(store, prices).value == pytest.approx(profits.max(), abs=1e-7)


@given(prices_of(14), batteries)
def test_a_plan_equals_a_programme_even_at_negative_prices(prices, battery):
    store = lossy(14, **battery)
    assert best_plan(store, prices).value == pytest.approx(programme(store, prices), abs=1e-4)


@given(prices_of(12) | prices_of(12, low=1), batteries)
def test_a_loop_returns_to_its_start_and_equals_a_programme(prices, battery):
    store = lossy(12, **battery)
    bought = best_loop(store, prices)
    levels = store.stored(bought).cumsum()
    assert abs(levels[-1]) < 1e-7 and np.ptp(levels) < store.capacity + 1e-7
    earned = store.margins(0, prices).cash(bought).sum()
    assert earned == pytest.approx(programme(store, prices, loop=True), abs=1e-4)


@given(
    prices_of(5), st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=3, max_size=3)
)
def test_with_ratchets_no_plan_on_a_fine_grid_does_better(prices, rates):
    rows = [
        {"inventory": level, "inject": inject, "withdraw": withdraw}
        for level, (inject, withdraw) in zip([0, 1, 4], rates, strict=True)
    ]
    store, levels = store_of(5, capacity=4, start=1, ratchets=rows), np.linspace(0, 4, 577)
    most_in, most_out = (np.interp(levels, [0, 1, 4], rate) for rate in np.transpose(rates))
    moves, value = levels - levels[:, None], np.zeros(len(levels))
    allowed = (moves <= most_in[:, None] + 1e-9) & (-moves <= most_out[:, None] + 1e-9)
    for price in prices[::-1]:
        value = np.where(allowed, value - price * moves, -np.inf).max(axis=1)
    plan = best_plan(store, prices)
    assert plan.value >= np.interp(1, levels, value) - 1e-7
    assert (plan.bought <= np.interp(plan.inventory[:-1], levels, most_in) + 1e-7).all()
    assert (-plan.bought <= np.interp(plan.inventory[:-1], levels, most_out) + 1e-7).all()


def test_days_of_negative_prices_are_planned_exactly_and_in_blocks_alike(monkeypatch):
    prices = synthetic_prices(2, seed=3).to_numpy() - 120
    store = lossy(len(prices), inject=0.7)
    whole = best_plan(store, prices)
    assert (prices < 0).mean() > 0.8
    assert whole.value == pytest.approx(programme(store, prices), rel=1e-7)
    monkeypatch.setattr(planner, "BLOCK", 7)
    np.testing.assert_array_equal(best_plan(store, prices).bought, whole.bought)


def test_of_equal_plans_it_trades_least():
    plan = best_plan(lossy(6, efficiency=1), np.array([5.0, 5, 5, 9, 9, 9]))
    assert (plan.value, np.abs(plan.bought).sum()) == pytest.approx((8, 4))


def test_limits_that_cannot_be_met_are_refused():
    store = replace(lossy(2, inject=0.5), lowest=np.array([0.0, 0, 2]))
    with pytest.raises(ValueError, match="No plan meets"):
        best_plan(store, np.ones(2))
