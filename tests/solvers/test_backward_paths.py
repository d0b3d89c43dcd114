"""Backward-built paths against resimulating them."""

from dataclasses import replace

import numpy as np
import pytest

import rlmc
from rlmc.solvers.backward_paths import extend_backward
from rlmc.solvers.resimulation import resimulation
from tests.examples import battery, leaky, shop

PROBLEMS = {
    "arbitrage": rlmc.models.arbitrage(steps=30, rate=4),
    "finite": shop(),
    "finite with losses": shop(transition=lambda step, i, u: 0.9 * i + u),
    "continuous": battery(),
    "continuous with losses": leaky(),
    "three factors": rlmc.models.microgrid(steps=20, settlement="spread"),
}


def resimulate(policy, x, first, held):
    """The profit from `first` on, through the public interface alone."""
    problem, total = policy.problem, 0.0
    for step in range(first, problem.steps):
        control = policy.decide(step, x[step], held)
        total = total + problem.reward(step, x[step], held, control)
        held = problem.transition(step, held, control).clip(0, problem.capacity)
    return total + (problem.terminal(x[-1], held) if problem.terminal else 0.0)


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_path_keeps_the_profit_that_resimulation_gives(name):
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    policy = rlmc.solve(problem, rlmc.RegressLater(points=500))
    x = problem.process.simulate(problem.steps, 200, rng)
    forward, held = resimulation(policy.rule, x), rng.random((200, 1)) * problem.capacity
    profit, broken = resimulate(policy, x, problem.steps, held), 0
    for step in reversed(range(problem.steps)):
        forward.add_step(step)
        after = held
        held, profit, lost = extend_backward(forward, step, after, profit, rng)
        np.testing.assert_allclose(profit, resimulate(policy, x, step, held), rtol=1e-6, atol=1e-5)
        reached = problem.transition(step, held, policy.decide(step, x[step], held))
        assert np.count_nonzero(np.abs(reached - after) > 1e-7) == lost
        broken += lost
    assert 0 < broken < 0.6 * 200 * problem.steps


def test_a_jump_in_the_control_map_breaks_the_paths_that_it_skips():
    # A convex value sends the store down below 2 and up above it, so nothing lands in (1, 3).
    problem = battery(
        steps=1,
        controls=rlmc.Continuous(-1, 1, linear=True),
        reward=lambda step, x, i, u: 0.0,
        terminal=lambda x, i: (i[:, 0] - 2) ** 2,
    )
    policy, rng = rlmc.solve(problem, rlmc.RegressLater(points=100)), np.random.default_rng(0)
    forward = resimulation(policy.rule, problem.process.simulate(1, 4, rng))
    forward.add_step(0)
    held, _, lost = extend_backward(
        forward, 0, np.array([[0.5], [1.5], [2.5], [3.5]]), np.zeros(4), rng
    )
    assert lost == 2
    np.testing.assert_allclose(held[[0, 3], 0], [1.5, 2.5])


def test_the_broken_share_is_reported_and_saves_decisions():
    solver = rlmc.RegressLater(points=500, iteration="performance")
    plain, backward = (
        rlmc.solve(rlmc.models.arbitrage(), s)
        for s in (solver, replace(solver, backward_paths=True))
    )
    assert plain.broken is None
    assert 0 < backward.broken < 1
    assert backward.decisions < plain.decisions / 2


def test_two_inventories_are_refused():
    with pytest.raises(ValueError, match="single inventory.*Drop backward_paths"):
        rlmc.solve(
            rlmc.models.hydro(), rlmc.RegressLater(iteration="performance", backward_paths=True)
        )
