"""Certificates on problems that jump at arbitrary levels, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import rlmc
from rlmc.problems.jumps import control_jumps, inventory_jumps
from tests.lattice_store import CHANCES, PRICES, LatticeStore, Units, brackets, random_store

seeds = st.integers(0, 10**6)
scales = st.sampled_from([1e-12, 3e-7, 1.0, 7e5, 1e12])
quantities = st.sampled_from(["inventory", "control", "price", "money"])
PHASES = [Phase.explicit, Phase.generate]
GAUSSIAN = rlmc.Autoregression(3.0, slope=0.5, intercept=1.5, covariance=0.25)


def assert_certified(store, units=Units()):  # noqa: B008
    result, optimum = rlmc.solve_to(store.problem(units)), store.optimum()
    assert result.reached and brackets(result, optimum, units.money)
    assert result.value / units.money == pytest.approx(optimum, rel=1e-4, abs=1e-3)


@settings(max_examples=15, phases=PHASES)
@given(seeds, quantities, scales)
def test_jumps_along_the_inventory_are_certified_in_any_unit(seed, name, scale):
    assert_certified(random_store(seed, ("terminal", "inventory")), Units(**{name: scale}))


@settings(max_examples=3, phases=PHASES)
@given(seeds, quantities, scales)
def test_jumps_along_the_control_are_certified_in_any_unit(seed, name, scale):
    store = replace(random_store(seed, ("control",)), steps=2, target=20)
    assert_certified(store, Units(**{name: scale}))


@pytest.mark.parametrize("guard", [0, 1e-9])
@pytest.mark.parametrize(
    "terms",
    [
        {"start": 11, "target": 11 + 3 * 23, "steps": 3},  # only just in reach
        {"start": 41, "shortfall": 41, "capacity": 293},  # a kink at the start
        {"steps": 3, "capacity": 336, "start": 94, "buy": 164, "sell": 51},  # only the limits
        {"target": 97},  # full
        {"ceiling": 0, "start": 40},  # empty
        {"target": 53, "fee": 1e7},
        {"target": 53, "capacity": 10**12},
    ],
    ids=str,
)
def test_a_target_at_an_awkward_level(terms, guard):
    assert_certified(LatticeStore(guard=guard, **terms), Units(1, 1))


def test_a_minimum_rate_that_grows_with_the_inventory():
    plain = LatticeStore(steps=3, kind="searched").problem(Units(1, 1))

    def reward(step, x, i, u):
        is_allowed = (u == 0) | (np.abs(u) >= 4 + 0.1 * i)
        return np.where(is_allowed[:, 0], plain.reward(step, x, i, u), -np.inf)

    result = rlmc.certify(rlmc.solve(replace(plain, reward=reward)), 100, bound_paths=32)
    assert abs(result.gap) < 1e-4


def test_the_bound_holds_the_jumps_that_the_policys_grid_lacks():
    store = LatticeStore(target=53)
    policy = rlmc.solve(store.problem(), rlmc.LocalRegressLater(levels=21))
    bound = rlmc.upper_bound(policy, 200)
    assert bound.value + 4 * bound.stderr >= store.optimum()


def test_factors_that_can_only_be_simulated_get_the_same_grid():
    def draw(step, x, rng):
        return 3 + rng.uniform(-1, 1, x.shape)

    problem = LatticeStore(target=53, capacity=10**12).problem(Units(1, 1))
    policy = rlmc.solve(replace(problem, process=rlmc.Simulated(3.0, draw)))
    assert policy.decide(4, 4.0, 41.0) == pytest.approx(12)


def test_probing_finds_each_jump_and_kink_and_nothing_in_a_smooth_function():
    def terminal(x, i):
        held = i[:, 0]
        small, large = 1e-2 * (held > 20.123), 1e4 * (held >= 61.7)
        return np.exp(held / 30) + np.sin(held / 5) + small - large + 3 * np.abs(held - 48.5)

    problem = replace(LatticeStore().problem(Units(1, 1)), terminal=terminal)
    (found,) = inventory_jumps(problem).by_axis
    np.testing.assert_allclose(found.at, [20.123, 48.5, 61.7], rtol=1e-9)
    assert found.side.tolist() == [1, 0, -1] and (found.step == problem.steps).all()


def test_probing_finds_a_jump_of_the_control_at_one_step_of_many():
    plain = LatticeStore(steps=100, kind="searched").problem(Units(1, 1))
    problem = replace(plain, reward=lambda n, x, i, u: (n == 37) * (u[:, 0] > np.pi) - u[:, 0])
    (found,) = control_jumps(problem).by_axis
    assert found.step.tolist() == [37] and np.pi < found.at[0] < np.pi + 1e-6


def test_declared_structure_spares_the_probing_and_its_result_is_kept():
    calls = []

    def terminal(x, i):
        calls.append(1)
        return x[..., 0] * i[..., 0]

    problem = replace(LatticeStore().problem(), terminal=terminal, additive=True)
    assert inventory_jumps(problem) is inventory_jumps(problem)
    assert len(calls) == 1


def two_stores(terminal):
    return rlmc.Problem(
        steps=3,
        process=rlmc.MarkovChain(PRICES[1], PRICES, CHANCES),
        controls=rlmc.Continuous([0, 0], [23, 17], linear=True),
        transition=lambda step, i, u: i + u,
        reward=lambda step, x, i, u: -x[:, 0] * u.sum(axis=1),
        terminal=lambda x, i: terminal(*i.T),
        capacity=[97, 61],
        start_inventory=[11, 11],
    )


def test_each_of_two_inventories_may_have_a_target():
    problem = two_stores(lambda first, second: -500.0 * (first < 53) - 500.0 * (second < 38))
    alone = LatticeStore(steps=3, sell=0, fee=500, target=53)
    # Those stores also pay 0.1 for each unit that they buy.
    optimum = alone.optimum() + replace(alone, buy=17, target=38).optimum() + 0.1 * (42 + 27)
    result = rlmc.solve_to(problem)
    assert result.reached and brackets(result, optimum)
    assert result.value == pytest.approx(optimum, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The gap is wide", "ignore:The bound lies below")
def test_a_jump_that_no_grid_can_hold_is_not_called_converged():
    diagonal = two_stores(lambda first, second: -500.0 * (first + second < 71.3))
    barely_moving = replace(
        LatticeStore().problem(Units(1, 1)),
        process=GAUSSIAN,
        terminal=lambda x, i: -500.0 * (i[:, 0] < 53 + 0.01 * x[:, 0]),
    )
    for problem, cause in ((diagonal, "another inventory"), (barely_moving, "the factors")):
        with pytest.warns(rlmc.AccuracyWarning, match=f"too low .* jump at .* moves with {cause}"):
            result = rlmc.certify(rlmc.solve(problem), 100, bound_paths=8)
        assert not result.upper.converged


def test_a_bound_says_that_it_relies_on_finer_grids_for_a_jump_that_moves_widely():
    problem = replace(
        LatticeStore().problem(Units(1, 1)),
        process=GAUSSIAN,
        terminal=lambda x, i: -50.0 * (i[:, 0] < 20 * x[:, 0]),
    )
    bound = rlmc.upper_bound(rlmc.solve(problem), 8)
    assert "move with the factors" in str(bound) and not bound.unplaced_jump


def test_a_searched_control_on_a_lattice_is_not_rigorous():
    store = LatticeStore(steps=2, capacity=7, start=3, buy=3, sell=2)
    for kind, is_rigorous in (("linear", True), ("searched", False)):
        problem = replace(replace(store, kind=kind).problem(Units(1, 1)), lattice=range(8))
        bound = rlmc.upper_bound(rlmc.solve(problem), 8)
        assert (bound.rigorous, "no peak" in str(bound)) == (is_rigorous, not is_rigorous)
