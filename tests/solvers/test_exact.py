"""The exact solver against reference values, closed forms and linear programmes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import norm

import rlmc
from rlmc.models import arbitrage
from tests.examples import battery, linear_quadratic, shop


@pytest.mark.parametrize(
    ("changes", "known"),
    [({}, 2.699697), ({"start_inventory": 0}, 0.528187), ({"steps": 1000}, 2.800989)],
)
def test_arbitrage_optimum(changes, known):
    assert rlmc.optimum(arbitrage(**changes)) == pytest.approx(known, abs=1e-4)


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_an_option_on_two_factors_has_bacheliers_price(correlation):
    covariance = np.array([[1.0, 0.5 * correlation], [0.5 * correlation, 0.25]])
    problem = shop(
        steps=2,
        process=rlmc.Autoregression([0.3, 0.1], slope=[0.5, 1.0], covariance=covariance),
        controls=rlmc.Finite([0, 1]),
        reward=lambda step, x, i, u: u[:, 0] * (x.sum(axis=1) if step else -99.0),
        terminal=None,
    )
    mean, spread = 0.25, np.sqrt(covariance.sum())
    call = mean * norm.cdf(mean / spread) + spread * norm.pdf(mean / spread)
    assert rlmc.optimum(problem, resolution=2.5) == pytest.approx(call, rel=2e-3)


def test_a_linear_quadratic_problem_has_its_closed_form():
    problem, known = linear_quadratic()
    assert rlmc.optimum(problem, levels=5) == pytest.approx(known, rel=1e-6)


@given(st.lists(st.floats(-20, 40), min_size=12, max_size=12), st.sampled_from([0.0, 0.5, 4.0]))
def test_without_noise_the_optimum_is_a_linear_programmes(prices, start):
    known = rlmc.Autoregression(
        prices[0], slope=0, covariance=0, intercept=lambda n: prices[(n + 1) % 12]
    )
    problem = battery(process=known, start_inventory=start)
    held = np.hstack([np.tri(12), -np.tri(12)])  # purchases, then sales
    margin = np.array(prices) - 10
    best = linprog(
        np.concatenate([margin + 0.3, 0.3 - margin]),
        np.vstack([held, -held]),
        [4 - start] * 12 + [start] * 12,
        bounds=[(0, 1.5)] * 12 + [(0, 1)] * 12,
    )
    assert rlmc.optimum(problem) == pytest.approx(10 * start - best.fun, abs=1e-5)
    policy = rlmc.solve(problem)
    assert rlmc.evaluate(policy, 2).value == pytest.approx(10 * start - best.fun, abs=1e-5)


def test_the_exact_policy_earns_the_optimum_by_plain_simulation():
    problem = shop()
    policy = rlmc.solve(problem, rlmc.Quadrature())
    result = rlmc.evaluate(policy, 100_000)
    assert policy.estimate().item() == pytest.approx(rlmc.optimum(problem))
    assert abs(result.value - rlmc.optimum(problem)) < 3 * result.stderr


def test_the_myopic_policy_on_arbitrage():
    problem = arbitrage()
    result = rlmc.evaluate(rlmc.solve(problem, rlmc.Myopic()), 40_000)
    assert abs(result.value - 2.116) < 3 * result.stderr
