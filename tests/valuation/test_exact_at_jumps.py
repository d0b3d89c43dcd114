"""A value called exact is what the policy earns, even if a function jumps right at its level."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import rlmc
from rlmc.valuation.exact import exact_value

STEPS, CAPACITY, UNIT = 5, 20, 0.1
PRICES = np.array([20.0, 33.0, 51.0])
CHANCES = np.array([[0.6, 0.3, 0.1], [0.25, 0.5, 0.25], [0.1, 0.4, 0.5]])


def nothing(held):
    return 0 * held


def store(controls, start, at_end, rent=nothing, **more):
    return rlmc.Problem(
        steps=STEPS,
        process=rlmc.MarkovChain(33.0, PRICES[:, None], CHANCES),
        controls=controls,
        transition=lambda step, i, u: i + u,
        reward=lambda step, x, i, u: -x[..., 0] * u[..., 0] - rent(i[..., 0]),
        terminal=lambda x, i: 30 * i[..., 0] + at_end(i[..., 0]),
        capacity=CAPACITY,
        start_inventory=start,
        **more,
    )


def optimum(low, high, start, at_end, rent):
    """By dynamic programming in whole units, in which a best policy trades."""
    units = np.arange(round(CAPACITY / UNIT) + 1)
    held, moves = units / 10, units - units[:, None]
    allowed = (round(low / UNIT) <= moves) & (moves <= round(high / UNIT))
    value = np.tile(30 * held + at_end(held), (3, 1))
    for _ in range(STEPS):
        totals = (CHANCES @ value)[:, None] - PRICES[:, None, None] * moves * UNIT
        value = np.where(allowed, totals, -np.inf).max(axis=2) - rent(held)
    return value[1, round(start / UNIT)]


def earned_by_deciding(policy):
    """Over every path of the prices, with the problem's own functions and no other help."""
    problem = policy.problem
    paths = np.array([(1, *rest) for rest in product(range(3), repeat=STEPS - 1)])
    held, profits = np.tile(problem.start_inventory, (len(paths), 1)), 0.0
    for step, x in enumerate(PRICES[paths.T, None]):
        controls = policy.decide(step, x, held)
        profits += problem.reward(step, x, held, controls)
        held = np.clip(problem.transition(step, held, controls), 0, CAPACITY)
    chances = CHANCES[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    return chances @ (profits + problem.terminal(x, held))


CASES = {
    "a bonus if empty": (-3.2, 4.3, 7.1, lambda i: 120 * (i <= 0), nothing),
    "a fee unless empty, at round rates": (-3, 4, 7, lambda i: -120 * (i > 0), nothing),
    "a fee unless as at the start": (-3.2, 4.3, 7.1, lambda i: -120 * (i != 7.1), nothing),
    "a bonus if full": (-2.7, 3.9, 9.3, lambda i: 120 * (i >= CAPACITY), nothing),
    "tiers of rent": (-3.5, 4.5, 7, nothing, lambda i: 11 * np.ceil(i / 2.5)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_exact_value_is_the_optimum_and_is_earned(case):
    low, high, start, at_end, rent = CASES[case]
    policy = rlmc.solve(store(rlmc.Continuous(low, high, linear=True), start, at_end, rent))
    exact, best = rlmc.evaluate(policy, 100), optimum(*CASES[case])
    assert exact.is_exact and exact.value == pytest.approx(best, rel=1e-8)
    simulated = rlmc.evaluate(policy, 20_000, martingale=False)
    assert simulated.value == pytest.approx(best, abs=4 * simulated.stderr)
    assert earned_by_deciding(policy) == pytest.approx(best, rel=1e-8)


def test_the_compiled_loop_lands_as_single_steps_do():
    low, high, start, at_end, _ = CASES["a fee unless as at the start"]
    controls = rlmc.Continuous(low, high, linear=True)
    policy = rlmc.solve(store(controls, start, at_end, additive=True, broadcasts=True))
    in_one_loop = rlmc.evaluate(policy, 200).profits
    np.testing.assert_allclose(in_one_loop, rlmc.evaluate(policy, 200, martingale=False).profits)


def test_inventories_that_a_jump_tells_apart_are_not_merged():
    problem = store(rlmc.Finite([-0.1, 0.2, 0.7]), 0.5, lambda i: 120 * np.floor(10 * i))
    policy = rlmc.solve(problem)

    class ByPrice(type(policy.rule)):
        """Buys more the lower the price, so that different orders reach the same sum."""

        def choose(self, states):
            moves = np.array([0.7, 0.2, -0.1])[PRICES.searchsorted(states.factors)]
            direct = rlmc.DirectRule(problem, lambda step, x, i: moves)
            return direct.choose(states)

    rule = ByPrice(problem, policy.rule.families, policy.rule.coefficients)
    earned = earned_by_deciding(replace(policy, rule=rule))
    assert exact_value(rule, 10_000) == pytest.approx(earned)


def test_whole_lots_of_a_continuous_control_are_not_certified():
    def reward(step, x, i, u):
        lots = u[:, 0] / 0.37
        return np.where(abs(lots - np.rint(lots)) < 1e-9, -u[:, 0] * x[:, 0], -np.inf)

    problem = rlmc.Problem(
        steps=3,
        process=rlmc.MarkovChain(1, [1, 5]),
        controls=rlmc.Continuous(-1, 1),
        transition=lambda step, i, u: i + u,
        reward=reward,
        capacity=2,
        start_inventory=0,
    )
    with pytest.warns(rlmc.AccuracyWarning, match="isolated values.*Finite"):
        assert not rlmc.certify(rlmc.solve(problem), 30, bound_paths=4).upper.converged
