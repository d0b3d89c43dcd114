"""One linear control of several inventories, against a dense scan of the control."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import rlmc
from rlmc.bases.grids import Grid
from rlmc.bellman.grid_bellman import GridBellman


@given(st.integers(0, 10_000), st.integers(2, 3))
def test_no_control_beats_the_maximum_for_any_values_on_the_grid(seed, q):
    rng = np.random.default_rng(seed)
    up, down = rng.uniform(-1, 1, (2, q))
    problem = rlmc.Problem(
        steps=2,
        process=rlmc.MarkovChain(1, [1]),
        controls=rlmc.Continuous(-1, 1, linear=True, kinks=[0]),
        transition=lambda step, i, u: i + u * np.where(u > 0, up, down),
        reward=lambda step, x, i, u: 0.1 * u[:, 0],
        capacity=[1] * q,
        start_inventory=[0] * q,
    )
    axes = [np.array([0, *np.sort(rng.uniform(0.2, 0.8, 2)), 1]) for _ in range(q)]
    grid = Grid.of(axes, rng.random(q) < 0.5)
    later = rng.normal(size=(grid.size, 1))
    bellman = GridBellman(problem, np.ones((3, 1, 1)), grid)

    controls = np.linspace(-1, 1, 2001)[:, None]
    after = grid.nodes[:, None] + problem.transition(0, 0, controls)
    totals = grid.combine(later, 0, after.reshape(-1, q)).reshape(grid.size, -1) + 0.1 * controls.T
    scanned = np.where(((after >= 0) & (after <= 1)).all(axis=-1), totals, -np.inf).max(axis=1)
    for found in (bellman.maximise(1, later), bellman.maximise_from(1, grid.nodes, later)):
        assert (found[:, 0] >= scanned - 1e-9).all()
        assert np.median(found[:, 0] - scanned) < 0.01
