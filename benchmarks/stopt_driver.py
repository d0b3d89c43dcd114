"""Fits the three problems with StOpt's local linear regression.

StOpt regresses all levels in one call. The maximisation around it is NumPy, written for each
problem to be as cheap as we could make it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import prod
from time import perf_counter
from typing import Any

import numpy as np
from pystopt.regression import LocalLinearRegression
from scipy.sparse import csr_array

import rlmc
from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bellman.levels import default_grid
from rlmc.models.wind_site import MicrogridSite
from rlmc.policies.regression import RegressNowRule
from rlmc.support.arrays import Array
from rlmc.support.streams import Purpose, stream

BLOCK = 2**15  # levels × paths maximised at once, which keeps the work in the cache
CALL = 2**21  # levels × paths handed to StOpt at once; it copies them
PROBES = 4  # prices in a cell at which the candidate controls are shortlisted

# Maps the paths of one cell, their rows and basis functions (m, d + 1), to values (m, levels).
Maximiser = Callable[[int, Any, Array], Array]


@dataclass(frozen=True)
class Settings:
    """`meshes` counts the cells per regressor. `levels` is the accuracy of `default_grid`."""

    paths: int
    meshes: tuple[int, ...]
    levels: float = 1.0


@dataclass(frozen=True)
class Fitted:
    policy: rlmc.Policy
    inside: float  # the seconds of `policy.seconds` that StOpt's own calls took


class _OnePrice:
    """Arbitrage and reservoirs. In a cell, each candidate control's value is a line in price."""

    def __init__(self, problem: rlmc.Problem, accuracy: float) -> None:
        grid = default_grid(problem, accuracy)
        if isinstance(problem.controls, rlmc.Finite):
            grid = Grid.of([grid.axes[0][1:-1]])  # the store is never quite empty or full
            controls = problem.controls.values[:, None]
        else:
            controls = _vertices(problem, grid.knots[0, 1])[:, None]
        after = np.asarray(problem.transition(0, grid.nodes, controls))
        allowed = (np.abs(after / problem.capacity - 0.5) < 0.5 + 1e-9).all(axis=-1)
        # Where a control is not allowed, one that is takes its place.
        kept = np.where(allowed, np.arange(len(controls))[:, None], allowed.argmax(axis=0)).T
        after = after[kept, np.arange(len(grid.nodes))[:, None]].clip(0, problem.capacity)
        stencil = grid.stencil(0, after.reshape(-1, after.shape[-1]))
        self.grid, self.between = grid, _rows(*stencil, len(grid.nodes))
        self.earns = np.asarray(problem.reward(0, np.ones(1), grid.nodes, controls))[kept, 0]

    def regressors(self, x: Array, count: int) -> Array:
        return x

    def maximiser(self, step: int, x: Array, mesh: list[Array], table: Array) -> Maximiser:
        edges, (levels, options) = mesh[0], self.earns.shape
        lines = self.between @ table.reshape(levels, -1)
        lines = lines.T.reshape(-1, 2, levels, options)
        lines = lines + np.stack([edges[:-1], np.diff(edges)], 1)[..., None, None] * self.earns
        if options > PROBES:
            at = np.linspace(0, 1, PROBES)
            best = np.stack([(lines[:, 0] + t * lines[:, 1]).argmax(axis=-1) for t in at], -1)
            lines = np.take_along_axis(lines, best[:, None], axis=-1)
        lines = np.ascontiguousarray(lines.transpose(0, 3, 1, 2))
        return lambda cell, rows, basis: (basis @ lines[cell]).max(axis=0)


def _rows(columns: Any, entries: Array, width: int) -> Any:
    starts = np.arange(0, entries.size + 1, entries.shape[1])
    return csr_array((entries.ravel(), columns.ravel(), starts), (len(entries), width))


def _vertices(problem: Any, spacing: float) -> Array:
    """The reservoirs' controls that lead to a corner of a triangle of levels, cut by the flows.

    The limits on the flows make a box in the changes of the upper reservoir and of the total.
    """
    low, high = problem.controls.low, problem.controls.high
    first, last = (problem.transition(0, np.zeros(2), u).cumsum() for u in (low, high))
    lines = spacing * np.arange(-50, 51)
    upper, total = (
        [a, b, *lines[(a < lines) & (lines < b)]] for a, b in zip(first, last, strict=True)
    )
    moves = [*product(upper, total)]
    moves += [(a, a + lower) for a, lower in product(upper, lines)]
    moves += [(t - lower, t) for t, lower in product(total, lines)]
    shares = np.unique(((np.array(moves) - first) / (last - first)).round(12), axis=0)
    return low + (high - low) * shares[((shares >= 0) & (shares <= 1)).all(axis=1)]


class _Battery:
    """The microgrid. It buys up to one level, sells down to another, and between them balances."""

    def __init__(self, problem: Any, accuracy: float) -> None:
        given = problem.recipe.arguments
        self.site = MicrogridSite.of(
            *(given[k] for k in ("temperature", "weekly_shape", "wind_mean", "wind_cap"))
        )
        self.power, self.surcharge = given["power"], given["surcharge"]
        self.grid = default_grid(problem, accuracy)
        knots = self.grid.axes[0]
        self.scale = 2**13 / knots[-1]
        self.segment = np.searchsorted(knots[1:-1], np.arange(2**13 + 1) / self.scale)

    def regressors(self, x: Array, count: int) -> Array:
        """Price, then wind, then temperature. The price does better than its logarithm."""
        return np.stack([np.exp(x[:, 2]), x[:, 1], x[:, 0]][:count], 1)

    def maximiser(self, step: int, x: Array, mesh: list[Array], table: Array) -> Maximiser:
        knots, held = self.grid.axes[0], self.grid.nodes
        slopes = np.diff(table, axis=0) / np.diff(held, axis=0)[..., None]
        pieces = (
            np.stack([table[:-1] - slopes * held[:-1, None], slopes]).transpose(2, 0, 1, 3).copy()
        )
        prices = self.site.price(step, x)
        spare = self.site.wind(x) - self.site.demand(step, x)
        least, most = held - self.power, held + self.power

        def maximise(cell: int, rows: Any, basis: Array) -> Array:
            intercept, slope = pieces[cell] @ basis.T
            price, balanced = prices[rows], held + spare[rows]
            fee = self.surcharge * np.abs(price)
            buy, sell = (
                knots[(slope > p).sum(axis=0, dtype=np.uint8)] for p in (price + fee, price - fee)
            )
            after = np.maximum(balanced, buy)
            np.minimum(after, sell, out=after).clip(least, most, out=after)
            at = (self.segment * len(rows)).take((after * self.scale).astype(np.intp))
            at += np.arange(len(rows))
            value = slope.take(at)
            value *= after
            value += intercept.take(at)
            after -= balanced  # now what is bought
            value -= price * after
            np.abs(after, out=after)
            after *= fee
            value -= after
            return value.T

        return maximise


def _basis(mesh: list[Array], z: Array, cells: Any = None) -> tuple[Any, Array]:
    """Each point's cell, and StOpt's functions there: 1 and its place across the cell."""
    basis, found, stride = np.ones((len(z), len(mesh) + 1)), 0, 1
    for d, edges in enumerate(mesh):
        n = len(edges) - 1
        k = np.searchsorted(edges[1:-1], z[:, d]) if cells is None else cells // stride % n
        basis[:, d + 1] = (z[:, d] - edges[k]) / np.diff(edges)[k]
        found, stride = found + stride * k, stride * n
    return found, basis


@dataclass(frozen=True, eq=False)
class _Cells(Family):
    """StOpt's basis, so that `rlmc.evaluate` can run its policy."""

    regressors: Callable[[Array, int], Array]
    meshes: list[list[Array]]

    def combine(self, coefficients: Array, step: int, x: Array) -> Array:
        mesh = self.meshes[step]
        cells, basis = _basis(mesh, self.regressors(x, len(mesh)))
        columns = cells[:, None] * basis.shape[1] + np.arange(basis.shape[1])
        return _rows(columns, basis, len(coefficients)) @ coefficients


def _model(problem: rlmc.Problem, settings: Settings) -> _OnePrice | _Battery:
    if len(problem.process.start) == 1:
        return _OnePrice(problem, settings.levels)
    return _Battery(problem, settings.levels)


def levels_of(problem: rlmc.Problem, settings: Settings) -> int:
    return len(_model(problem, settings).grid.nodes)


def fit(problem: rlmc.Problem, settings: Settings, seed: int = 0) -> Fitted:
    """Value iteration on simulated paths. The policy's `seconds` include their simulation."""
    started, inside = perf_counter(), 0.0
    paths, counts = settings.paths, np.array(settings.meshes, np.int32)
    model = _model(problem, settings)
    nodes, x = (
        model.grid.nodes,
        problem.process.simulate(problem.steps, paths, stream(seed, Purpose.FIT)),
    )
    values = np.zeros((paths, len(nodes)))
    if problem.terminal:
        values += problem.terminal(x[-1][:, None], nodes)
    tables = np.zeros((problem.steps, len(nodes), prod(counts), len(counts) + 1))
    meshes, regressor = [], LocalLinearRegression(counts)
    block, call = max(BLOCK // len(nodes), 1), max(CALL // paths, 16)
    for step in range(problem.steps - 1, 0, -1):
        z = model.regressors(x[step], len(counts))
        called = perf_counter()
        regressor.updateSimulations(False, z.T)
        for k in range(0, len(nodes), call):
            found = regressor.getCoordBasisFunctionMultiple(values[:, k : k + call].T)
            tables[step, k : k + call] = found.reshape(len(found), *tables.shape[2:])
        mesh, cells = regressor.getMesh1D(), regressor.getSimToCell()
        inside += perf_counter() - called
        meshes.append(mesh)
        maximise = model.maximiser(step, x[step], mesh, tables[step])
        order = cells.astype(np.uint16).argsort(kind="stable")
        basis, start = _basis(mesh, z, cells)[1].take(order, axis=0), 0
        for cell, stop in enumerate(np.bincount(cells).cumsum().tolist()):
            for k in range(start, stop, block):
                part = slice(k, min(k + block, stop))
                values[order[part]] = maximise(cell, order[part], basis[part])
            start = stop
    tables[0, ..., 0] = values.mean(axis=0)[:, None]  # all paths start from one point
    family = _Cells(model.regressors, [meshes[-1], *meshes[::-1]])
    policy = rlmc.Policy(
        problem=problem,
        solver=f"StOpt, {settings}",
        seed=seed,
        seconds=perf_counter() - started,
        decisions=(problem.steps - 1) * values.size,
        broken=None,
        rule=RegressNowRule(problem, (family, model.grid), tables.reshape(*tables.shape[:2], -1)),
    )
    return Fitted(policy, inside)
