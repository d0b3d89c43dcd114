"""Each mistake gets a message that names its cause."""

import numpy as np
import pytest

import rlmc
from rlmc import Autoregression, Continuous, Polynomials, RegressLater, solve
from rlmc.models import arbitrage, hydro, microgrid
from tests.examples import PAPER, battery, shop

SOLVERS = [
    None,
    RegressLater(points=100),
    RegressLater(points=100, iteration="performance"),
    rlmc.GridDiscretisation(paths=100),
    rlmc.ControlRandomisation(paths=100),
    rlmc.Quadrature(levels=5),
]


@pytest.mark.parametrize("solver", SOLVERS, ids=range(len(SOLVERS)))
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"reward": lambda n, x, i, u: np.where(n == 7, np.nan, x[:, 0])},
            r"reward\(\) returned NaN at step 7",
        ),
        (
            {"terminal": lambda x, i: np.where(x[:, 0] > 11, np.inf, 0)},
            r"terminal\(\) returned inf",
        ),
        ({"transition": lambda n, i, u: i * np.nan}, r"transition\(\) returned NaN"),
        ({"reward": lambda n, x, i, u: x * u[:, 0]}, r"reward\(\) must return shape"),
        ({"controls": rlmc.Finite([1, 2])}, "No admissible control at step"),
        ({"controls": Continuous(0.5, 1)}, "No admissible control at step"),
        (
            {"controls": Continuous(0.5, 1, linear=True), "reward": lambda *_: 0},
            "No admissible control at step",
        ),
        ({"controls": Continuous(0, lambda n, x, i: 3 - i)}, "lower limit 0 exceeds the upper"),
        ({"process": Autoregression(1, slope=1e20, covariance=1)}, "factors explode"),
    ],
)
def test_a_faulty_problem(solver, changes, message):
    with pytest.raises(ValueError, match=message):
        solve(shop(**changes), solver)


def test_a_dead_end_inside_the_fused_kernel_is_named_too():
    problem = arbitrage(steps=20)
    with pytest.raises(ValueError, match="No admissible control at step 7"):
        solve(
            shop(
                process=problem.process,
                reward=lambda n, x, i, u: np.where((n == 7) & (x[..., 0] > 6), -np.inf, u[..., 0]),
                terminal=None,
                broadcasts=True,
                additive=True,
            )
        )


def own(factors, **more):
    return solve(shop(), RegressLater(rlmc.Functions(factors, **more), points=50))


def myopic():
    return solve(shop(), rlmc.Myopic())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda: solve(shop(), RegressLater(PAPER, points=7)),
            "7 training point.* 8 basis functions",
        ),
        (lambda: solve(shop(), rlmc.GridDiscretisation(paths=2)), "2 training point.* 3 basis"),
        (lambda: solve(shop(), rlmc.ControlRandomisation(paths=9)), "9 training point.* 10 basis"),
        (lambda: solve(shop(), rlmc.LocalRegressLater(points=5)), "5 training point"),
        (lambda: solve(shop(), RegressLater(rlmc.Hypercubes(1000, 1000))), "cannot fill"),
        (lambda: solve(shop(), RegressLater(points=1e12)), "GB of memory.*fewer paths"),
        (
            lambda: solve(hydro(), rlmc.GridDiscretisation(levels=10**6)),
            "GB of memory.*fewer levels",
        ),
        (lambda: solve(hydro(), rlmc.Quadrature(resolution=500)), "GB of memory"),
        (lambda: rlmc.evaluate(myopic(), 1e13), "GB of memory"),
        (lambda: rlmc.evaluate(myopic(), 1), "paths must be at least 2"),
        (lambda: rlmc.evaluate(shop()), "Expected a policy"),
        (lambda: rlmc.optimum(hydro(inflow=0.1234567)), "lattice.*Pass levels"),
        (lambda: solve(shop(), RegressLater), "an instance such as"),
        (lambda: solve(shop(), RegressLater(), accuracy=2), "not both"),
        (lambda: solve(shop(), seed=-1), "seed must be at least 0"),
        (lambda: solve(arbitrage), "Expected a problem"),
        (lambda: RegressLater(iteration="perfomance"), "Did you mean 'performance'"),
        (lambda: RegressLater(points=10.5), "whole number"),
        (lambda: RegressLater(backward_paths=True), "iteration='performance'"),
        (lambda: Polynomials(3), r"Polynomials\(degree="),
        (
            lambda: solve(arbitrage(), RegressLater(Polynomials("1 prize*i"))),
            "Did you mean 'price'",
        ),
        (lambda: solve(shop(), rlmc.GridDiscretisation(PAPER)), "regresses on x;"),
        (lambda: own(lambda n, x: [1, x[:, 0] * np.nan]), r"factors\(\) returned NaN.*function 1"),
        (lambda: own(lambda n, x: np.ones((3, 2))), "must return an array of shape"),
        (lambda: own(lambda n, x: [1, x[:, 0]], expected=lambda n, x: [1]), "returns 1 function"),
        (lambda: own(lambda n, x: [1], mask=[[1]]), r"mask must have shape \(1, 3\)"),
        (lambda: arbitrage(volatilty=3), "Did you mean 'volatility'"),
        (lambda: arbitrage(steps="200"), "steps must be a number"),
        (lambda: arbitrage(mean=float("nan")), "mean must be finite"),
        (lambda: arbitrage(steps=5, reversion=20), "explode"),
        (lambda: microgrid(settlement="spred"), "Did you mean 'spread'"),
        (lambda: microgrid(weekly_shape=[1, 2]), "168 number"),
        (lambda: microgrid(power=-1), "power must be at least 0"),
        (lambda: shop(start_inventory=5), "start_inventory must lie between"),
        (lambda: shop(band=[[3, 2]] * 13), "at step 0 it runs from"),
        (lambda: shop(inventory_names=["x"]), "distinct names"),
        (lambda: shop(broadcasts=True), "broadcasts=True declares"),
        (
            lambda: shop(additive=True, transition=lambda n, i, u: 0.99 * i + u),
            "additive=True declares",
        ),
        (lambda: battery(controls=Continuous(-1, 1, linear=True)), "linear=True declares"),
        (lambda: Autoregression([0, 0], slope=1, covariance=[[1, 2], [2, 1]]), "semi-definite"),
        (lambda: Autoregression(0, slope=1, covariance=[1, 2], weights=[0.5, 0.6]), "sum to 1"),
        (lambda: myopic().decide(12, [[1]], [[1]]), "below 12"),
        (lambda: myopic().decide(0, [[1, 2]], [[1]]), r"shape \(states, 1\)"),
        (lambda: myopic().decide(0, [[np.nan]], [[1]]), "factors must be finite"),
        (lambda: myopic().decide(0, [[1]], [[4.5]]), "inventory must lie between"),
    ],
)
def test_a_faulty_request(mistake, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        mistake()
