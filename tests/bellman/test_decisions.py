"""The decision routine against brute force, on random continuation values."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rlmc
from rlmc.bases.boxes import Boxes
from rlmc.bases.grids import Grid
from rlmc.bases.polynomials import Monomials
from rlmc.bellman.choice import Continuation
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.levels import uniform_grid
from rlmc.bellman.windows import SlidingWindows
from rlmc.problems.dynamics import States
from tests.examples import battery, leaky, shop

POINTS = 6
BAND = np.array([[0, 4], [0.4, 3.3], *[[0, 4]] * 11])
SKEWED = np.array([[0.9, -0.4], [0.3, 0.7]])
PROBLEMS = {
    "finite": shop(),
    "finite, banded": shop(band=BAND),
    "kinked": battery(),
    "kinked, banded": battery(band=BAND),
    "convex kink": battery(reward=lambda step, x, i, u: -u[:, 0] * x[:, 0] + 3 * np.abs(u[:, 0])),
    "ratchet": leaky(),
    "downhill": battery(transition=lambda step, i, u: i - 0.8 * u),
    "moving kink": rlmc.models.microgrid(settlement="spread", capacity=5),
    "reservoirs": rlmc.models.hydro(step_hours=0.5),
    "skewed": shop(
        controls=rlmc.Continuous([-1, -1], [1, 0.5], linear=True),
        transition=lambda step, i, u: 0.95 * i + u @ SKEWED,
        reward=lambda step, x, i, u: x[:, 0] * (u[:, 0] - 0.3 * i[:, 0] * u[:, 1]) / 5,
        capacity=[3, 2],
    ),
    "two finite": shop(
        controls=rlmc.Finite(list(product([0, 0.7, -1], repeat=2))), capacity=[3, 2]
    ),
}


def states(problem, rng):
    x = problem.process.start + rng.normal(size=(POINTS, len(problem.process.start)))
    share = rng.random((POINTS, len(problem.capacity)))
    share[0], share[1], share[2, 0] = 0, 1, 1
    return x, share * problem.capacity


def family_for(kind, problem, rng):
    half = problem.capacity / 2
    if kind == "quadratic":
        return Monomials.quadratic(half, half)
    if kind == "boxes":
        return Boxes(np.outer(half, [0.5, 1.2])[None], half, half)
    axes = [np.sort([0, top, *rng.uniform(0, top, 5)]) for top in problem.capacity]
    return Grid.of(axes, rng.random(len(axes)) < 0.5).within(problem.limits(1))


def objective(problem, family, w, x, held, controls):
    """Reward + continuation, straight from the problem's functions; -inf if not allowed."""
    x, held = (np.tile(a, (len(controls), 1)) for a in (x, held))
    after, (low, high, *_) = problem.transition(0, held, controls), problem.limits(1)
    total = problem.reward(0, x, held, controls) + w @ family.values(1, after.clip(low, high))
    return np.where(((after >= low - 1e-8) & (after <= high + 1e-8)).all(axis=1), total, -np.inf)


def box(problem, x, held):
    ends = problem.controls.low, problem.controls.high
    return [end(0, x[None], held[None])[0] if callable(end) else end for end in ends]


def all_controls(problem, x, held):
    if isinstance(problem.controls, rlmc.Finite):
        return problem.controls.values
    low, high = box(problem, x, held)
    axes = np.linspace(low, high, 2001 if len(low) == 1 else 81).T
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, len(low))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        (name, kind)
        for name, kind in product(PROBLEMS, ["quadratic", "grid", "boxes"])
        if kind != "boxes" or name not in ("reservoirs", "skewed")  # searched, so not exact
    ],
)
@given(seed=st.integers(0, 10**6))
def test_the_decision_is_feasible_and_beats_brute_force(name, kind, seed):
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    (x, held), family = states(problem, rng), family_for(kind, problem, rng)
    w = rng.normal(size=(len(family.values(0, held)), POINTS)) * 10 ** rng.uniform(0, 2)
    if kind == "grid":  # nodes that a band has merged hold one value
        w = w[np.unique(family.nodes, axis=0, return_inverse=True)[1]]
    choice = maximiser_for(problem).choose(States(0, x, held), Continuation.by_state(family, w))
    for m in range(POINTS):
        state, control = (problem, family, w[:, m], x[m], held[m]), choice.control[m]
        assert choice.value[m] == pytest.approx(objective(*state, control[None])[0], abs=1e-6)
        assert (
            choice.value[m] >= objective(*state, all_controls(problem, x[m], held[m])).max() - 1e-4
        )
        if isinstance(problem.controls, rlmc.Continuous):
            low, high = box(problem, x[m], held[m])
            assert (low - 1e-12 <= control).all() and (control <= high + 1e-12).all()


@pytest.mark.parametrize("name", PROBLEMS)
@given(seed=st.integers(0, 10**6))
def test_a_grid_step_equals_deciding_level_by_level(name, seed):
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    x = np.tile(states(problem, rng)[0], (problem.steps + 1, 1, 1))
    axes = [np.sort([0, top, *rng.uniform(0, top, 6)]) for top in problem.capacity]
    bellman = GridBellman(problem, x, Grid.of(axes, rng.random(len(axes)) < 0.5))
    for step in (1, 0):
        ahead = bellman.grid_at(step + 1)
        w = 20 * np.sin(ahead.nodes @ rng.normal(size=(len(axes), POINTS)) * 3)
        plain = bellman.maximise_from(step, bellman.grid_at(step).nodes, w)
        np.testing.assert_allclose(bellman.maximise(step, w), plain, atol=1e-6)


def test_sliding_windows_equal_deciding_level_by_level():
    problem, rng = rlmc.models.hydro(steps=1, step_hours=5 / 12), np.random.default_rng(0)
    grid, x = uniform_grid(problem, (41, 21)), rng.normal(0, 30, (2, POINTS, 1))
    bellman, w = GridBellman(problem, x, grid), rng.normal(size=(41 * 21, POINTS))
    plain = bellman.maximise_from(0, grid.nodes, w)
    np.testing.assert_allclose(bellman.maximise(0, w), plain, atol=1e-6)
    assert [type(step) for step in bellman._prepared.values()] == [SlidingWindows]


@pytest.mark.parametrize("name", ["reservoirs", "kinked"])
def test_runs_of_levels_equal_deciding_level_by_level(name):
    problem, rng = replace(PROBLEMS[name], additive=True), np.random.default_rng(0)
    x = problem.process.simulate(problem.steps, POINTS, rng)
    bellman = GridBellman(problem, x, [43, 22][: len(problem.capacity)])
    w = rng.normal(size=(len(bellman.grid.nodes), POINTS))
    plain = bellman.maximise_from(1, bellman.grid.nodes, w)
    np.testing.assert_allclose(bellman.maximise(1, w), plain, atol=1e-6)
    assert [step._runs.length.max() > 1 for step in bellman._prepared.values()] == [True]


@pytest.mark.parametrize("width", [1, 2, 3])
def test_the_search_finds_a_smooth_optimum_inside_and_on_a_limit(width):
    problem = shop(
        controls=rlmc.Continuous([-50.0] * width, 50.0),  # far wider than the store
        reward=lambda step, x, i, u: -((u - x) ** 2).sum(axis=1),
        capacity=[4] * width,
    )
    x = np.array([[0.377], [9.0], [-9.0]])
    controls = rlmc.solve(problem, rlmc.Myopic()).decide(0, x, np.full((3, width), 1.5))
    np.testing.assert_allclose(controls, x.clip(-1.5, 2.5).repeat(width, axis=1), atol=0.015)


@given(st.integers(1, 3), st.integers(0, 10**6))
def test_a_grid_reproduces_affine_functions(q, seed):
    rng = np.random.default_rng(seed)
    grid = Grid.of([np.sort([0, 1, *rng.random(3)]) for _ in range(q)], rng.random(q) < 0.5)
    points, slope = rng.random((20, q)), rng.normal(size=q)
    hats = grid.values(0, points)
    assert hats.min() >= 0
    np.testing.assert_allclose((grid.nodes @ slope + 2) @ hats, points @ slope + 2, atol=1e-9)
