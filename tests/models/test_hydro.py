from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rlmc
from rlmc.models import hydro

OPTIMUM = 369.707


@cache
def policy(solver=None):
    return rlmc.solve(hydro(), solver)


def test_the_exact_optimum():
    assert rlmc.optimum(hydro()) == pytest.approx(OPTIMUM, rel=1e-4)


def test_the_myopic_policy():
    result = rlmc.evaluate(policy(rlmc.Myopic()), 4000)
    assert abs(result.value - 275.5) < 3 * result.stderr


@pytest.mark.parametrize(
    ("solver", "loss"), [(rlmc.RegressLater(points=2000), 0.02), (None, 0.005)]
)
def test_regress_later_is_close(solver, loss):
    assert (1 - loss) * OPTIMUM < rlmc.evaluate(policy(solver), 300).value < OPTIMUM


@pytest.mark.parametrize(
    "changes",
    [
        {"steps": 60},
        {
            "steps": 40,
            "mean": 4e3,
            "start_price": 3e3,
            "volatility": 900,
            "penalty": 2e3,
            "inflow": 0.24,
        },
    ],
)
def test_the_default_solver_and_its_bound(changes):
    problem = hydro(**changes)
    best = rlmc.optimum(problem, resolution=2)
    result = rlmc.certify(rlmc.solve(problem), 500, bound_paths=100)
    assert 0.995 * best < result.value < best + 3 * result.stderr
    assert best - 3 * result.upper_stderr < result.upper_bound < 1.01 * best
    assert result.upper.converged


def level(top):
    return st.sampled_from([0.0, top]) | st.floats(0, top)


@pytest.mark.parametrize(
    "solver", [rlmc.RegressLater(points=2000), rlmc.GridDiscretisation(levels=7), None]
)
@given(step=st.integers(0, 359), price=st.floats(-60, 90), upper=level(2.0), lower=level(1.0))
def test_decisions_are_feasible_and_beat_a_fine_search(solver, step, price, upper, lower):
    fitted = policy(solver)
    ahead = fitted.rule.continuation(step, np.array([[price]]))

    def worth(u1, u2):
        after = np.column_stack([upper + (u1 + 0.12) / 12, lower + (u2 - u1) / 12])
        inside = (np.abs(after / [2, 1] - 0.5) <= 0.5 + 1e-9).all(axis=1)
        later = ahead.family.combine(ahead.weights, step + 1, after)[:, 0]
        return np.where(inside, -price * (u1 + u2) / 12 + later, -np.inf)

    u1, u2 = fitted.decide(step, [[price]], [[upper, lower]]).T
    assert abs(u1) <= 0.6 + 1e-12 and -1.2 - 1e-12 <= u2 <= 0
    search = np.meshgrid(np.linspace(-0.6, 0.6, 121), np.linspace(-1.2, 0, 121))
    assert worth(u1, u2) >= worth(*map(np.ravel, search)).max() - 1e-7


def test_water_is_conserved():
    paths = rlmc.evaluate(policy(), 20, trajectories=True).trajectories.groupby("path")
    stored = paths["upper"].last() + paths["lower"].last()
    np.testing.assert_allclose(stored, 1.5 + 360 * 0.01 + paths["u2"].sum() / 12, atol=1e-7)


@pytest.mark.parametrize("changes", [{"inflow": 0.7}, {"release": 0.1}])
def test_parameters_that_leave_no_feasible_flow(changes):
    with pytest.raises(ValueError, match="No flow is feasible.*Lower inflow"):
        hydro(**changes)
