"""The default solver's accuracy, and the bounds that certify it."""

from itertools import product

import numpy as np
import pytest

import rlmc
from rlmc.models import arbitrage
from rlmc.support.streams import Purpose, stream
from tests.examples import PAPER, battery, leaky, shop


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mean": 5e4, "start_price": 5e4, "volatility": 5e4},
        {"mean": 5e-3, "start_price": 5e-3, "volatility": 5e-3},
        {
            "steps": 120,
            "reversion": 12,
            "volatility": 9,
            "rate": 17,
            "fee": 0.7,
            "start_inventory": 0.1,
        },
        {"steps": 60, "reversion": 0, "start_price": 12, "rate": 4},
        {"steps": 100, "start_price": 25, "reversion": 9},
    ],
    ids=["paper", "dear", "cheap", "fast", "random walk", "far start"],
)
def test_arbitrage_is_solved_and_bounded_closely(changes):
    problem = arbitrage(**changes)
    best, result = rlmc.optimum(problem), rlmc.certify(rlmc.solve(problem), 4000)
    assert -4 * result.stderr < best - result.value < 0.0005 * best
    assert -4 * result.upper_stderr < result.upper_bound - best < 0.002 * best
    assert result.upper.rigorous


@pytest.mark.parametrize(("make", "levels"), [(shop, None), (battery, None), (leaky, 641)])
def test_intervals_cover_the_optimum_over_many_seeds(make, levels):
    problem = make(steps=6)
    best, policy = rlmc.optimum(problem, resolution=16, levels=levels), rlmc.solve(problem)
    results = [rlmc.certify(policy, 300, seed, bound_paths=100) for seed in range(60)]
    covered = [
        r.value - 2 * r.stderr <= best <= r.upper_bound + 2 * r.upper_stderr for r in results
    ]
    assert np.mean(covered) >= 0.9
    assert max(r.gap for r in results) < 0.01  # and not by being wide


@pytest.mark.parametrize("solver", [rlmc.Myopic(), rlmc.RegressLater(PAPER, points=500)])
def test_a_poor_policy_gets_a_wide_gap_and_a_warning(solver):
    with pytest.warns(rlmc.AccuracyWarning, match="gap is wide"):
        result = rlmc.certify(rlmc.solve(arbitrage(), solver), 2000, bound_paths=300)
    assert result.gap > 0.02
    assert result.value < 2.699697 < result.upper_bound + 3 * result.upper_stderr


def test_without_a_penalty_the_bound_is_perfect_foresight_by_enumeration():
    problem = shop(steps=6)
    prices = problem.process.simulate(6, 20, stream(4, Purpose.BOUND))[:-1, :, 0]
    plans = np.array(list(product([-1, 0, 1], repeat=6)))
    plans = plans[(np.abs(plans.cumsum(axis=1) - 2) <= 2).all(axis=1)]
    profits = plans @ (10 - prices) - 0.3 * np.abs(plans).sum(axis=1)[:, None]
    bound = rlmc.upper_bound(rlmc.solve(problem), 20, seed=4, martingale=False)
    np.testing.assert_allclose(bound.samples, profits.max(axis=0), atol=1e-9)


def test_a_bound_on_a_grid_says_so_and_shows_its_convergence():
    policy = rlmc.solve(leaky())
    fine, coarse = rlmc.upper_bound(policy, 300), rlmc.upper_bound(policy, 300, levels=2)
    assert not fine.rigorous and fine.converged and not coarse.converged
    assert "not rigorous" in str(fine) and "not converged" in str(coarse)
    assert [levels for levels, _ in coarse.refinement] == [2, 3, 4]


def test_a_certificate_prints_in_a_terminal_and_in_a_notebook():
    result = rlmc.certify(rlmc.solve(shop()), 500, bound_paths=100)
    lines = [line.split() for line in str(result).splitlines()]
    assert float(lines[0][1]) == pytest.approx(result.value, abs=result.stderr / 10)
    assert float(lines[1][2]) == pytest.approx(result.upper_bound, abs=result.upper_stderr / 10)
    assert lines[2][0] == "gap" and "±" in lines[2]
    assert lines[1][2] in result._repr_html_()


@pytest.mark.parametrize(
    "covariance", [[[2, 1, 0], [1, 2, -0.5], [0, -0.5, 1]], np.ones((3, 3)), [4, 0, 0]]
)
def test_several_factors_correlated_or_degenerate(covariance):
    problem = shop(
        process=rlmc.Autoregression([0, 0, 0], slope=[0.3, 0.7, 0.7], covariance=covariance),
        reward=lambda step, x, i, u: -u[:, 0] * 10 * np.exp(x.sum(axis=1) / 10),
        terminal=None,
    )
    assert rlmc.certify(rlmc.solve(problem), 4000).gap < 0.01


def test_a_law_that_changes_with_the_step():
    process = rlmc.Autoregression(
        10.0,
        slope=lambda n: 0.3 + 0.05 * n,
        intercept=lambda n: 5 + 3 * np.sin(n),
        covariance=lambda n: 1 + 3 * (n % 3),
    )
    problem = shop(process=process)
    best, result = rlmc.optimum(problem), rlmc.certify(rlmc.solve(problem))
    assert result.value == pytest.approx(best, rel=1e-3)
    assert result.upper_bound == pytest.approx(best, rel=2e-3)


def test_more_accuracy_narrows_the_gap():
    gaps = [rlmc.certify(rlmc.solve(shop(), accuracy=a), 2000, tolerance=1).gap for a in (0.05, 2)]
    assert abs(gaps[1]) < gaps[0] / 10
