"""Regress-later with the paper's settings, against plain NumPy."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np

import rlmc
from benchmarks.measure import Result, warm_seconds
from rlmc.models import arbitrage, hydro, microgrid, microgrid_basis
from tests.examples import PAPER
from tests.oracle import regress_later


def fit_seconds(problem: rlmc.Problem, solver: rlmc.RegressLater, repeats: int = 5) -> float:
    return warm_seconds(partial(rlmc.solve, problem, solver), repeats)


def grid_search(
    problem: rlmc.Problem, points: int, side: int, now: Callable, ahead: Callable, basis: Callable
) -> None:
    """Value iteration that tries `side` values of each control.

    `now` and `ahead` give the functions of the factors and their expectations, and `basis`
    combines either with the inventory.
    """
    rng, box = np.random.default_rng(0), problem.controls
    x = problem.process.simulate(problem.steps, points, rng)
    controls = np.array(list(product(*np.linspace(box.low, box.high, side).T)))
    held = problem.capacity * rng.random((points, len(problem.capacity)))
    value = problem.terminal(x[-1], held) if problem.terminal else np.zeros(points)
    for n in range(problem.steps - 1, 0, -1):
        alpha = np.linalg.lstsq(basis(now(n + 1, x[n + 1]), held), value)[0]
        held, expected = problem.capacity * rng.random(held.shape), ahead(n, x[n])
        after = problem.transition(n, held, controls[:, None])
        total = problem.reward(n, x[n], held, controls[:, None]) + basis(expected, after) @ alpha
        allowed = ((after >= 0) & (after <= problem.capacity)).all(axis=-1)
        value = np.where(allowed, total, -np.inf).max(axis=0)


def _columns(*columns: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _reservoirs_by_search(problem: rlmc.Problem, points: int) -> None:
    def basis(price: tuple, held: np.ndarray) -> np.ndarray:
        (x, x2), a, b = price, held[..., 0], held[..., 1]
        return _columns(1.0, x, x2, a, b, x * a, x * b, a * a, a * b, b * b)

    def now(n: int, x: np.ndarray) -> tuple:
        return x[:, 0], x[:, 0] ** 2

    def ahead(n: int, x: np.ndarray) -> tuple:
        mean = 4 + 0.9 * x[:, 0]
        return mean, mean**2 + 1

    grid_search(problem, points, 11, now, ahead, basis)


def _microgrid_by_search(problem: rlmc.Problem, points: int) -> None:
    def basis(f: list, held: np.ndarray) -> np.ndarray:
        i = held[..., 0]
        return _columns(*f[1:], i, f[1] * i, f[2] * i, f[3] * i, i * i)

    functions = microgrid_basis(problem)
    grid_search(problem, points, 21, functions.factors, functions.expected, basis)


def run() -> Iterator[Result]:
    usual = rlmc.RegressLater(PAPER, points=10_000)
    ours = fit_seconds(arbitrage(), usual, 25)
    plain = warm_seconds(lambda: regress_later(np.random.default_rng(0), 10_000))
    yield Result("arbitrage, 10,000 points × 200 steps", ours, "s")
    yield Result("  the NumPy oracle's time over ours", plain / ours, "×")
    more = fit_seconds(arbitrage(), rlmc.RegressLater(PAPER, points=100_000))
    yield Result("  time at ten times the points", more / ours, "×", most=13)
    longer = fit_seconds(arbitrage(steps=2_000), usual)
    yield Result("  time at ten times the steps", longer / ours, "×", most=13)

    site = microgrid(settlement="spread")
    cases = [
        ("reservoirs", hydro(), rlmc.Polynomials(), 2_000, 2, _reservoirs_by_search, "11 × 11"),
        ("microgrid", site, microgrid_basis(site), 5_000, 3, _microgrid_by_search, "21"),
    ]
    for name, problem, basis, points, limit, search, controls in cases:
        ours = fit_seconds(problem, rlmc.RegressLater(basis, points=points))
        plain = warm_seconds(partial(search, problem, points), 1)
        yield Result(f"{name}, {points:,} points", ours, "s", most=limit)
        yield Result(
            f"  a NumPy search over {controls} controls, its time over ours", plain / ours, "×"
        )
