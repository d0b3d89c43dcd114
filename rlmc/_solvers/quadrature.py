"""Dynamic programming on a grid of factors and levels: the ground truth in low dimensions.

    E[V(n+1, X', λ) | X = x] = Σⱼ wⱼ(x) V(n+1, xⱼ, λ),  wⱼ(x) ∝ the transition density at xⱼ

On equally spaced nodes this rule converges exponentially for smooth values, and its errors at
the kinks have either sign, so they largely cancel.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rlmc._grid import Grid
from rlmc._lattice import Lattice
from rlmc._levels import Levels, check_levels, reachable_or
from rlmc._policy import Continuation
from rlmc._problem import Problem
from rlmc._processes import Autoregression, Law, is_diagonal, with_law
from rlmc._solvers.base import Fit, Solver
from rlmc.support.checks import Array, number, room_for, settle

TAIL = 1e-9  # the chance of a factor beyond either end of its nodes


@dataclass(frozen=True, kw_only=True)
class Quadrature(Solver):
    """The exact solver, for an `Autoregression` of one or two factors (three if independent).

    Args:
        resolution: factor nodes per standard deviation of one step's shock. The error falls with
            its square. The default is 16, halved down to 2 while the work would exceed a second.
        levels: equally spaced levels per inventory. By default it uses the levels that the store
            can reach, on which nothing is interpolated.
    """

    resolution: float | None = None
    levels: Levels = None

    def __post_init__(self) -> None:
        if self.resolution is not None:
            number("resolution", self.resolution, 1)
        settle(self, levels=check_levels(self.levels))

    def _grids(self, problem: Problem, kept: int) -> tuple[Grid, Grid]:
        """The factor nodes, which follow the factors' mean, and the inventory levels."""
        process = with_law(problem.process, "Quadrature")
        means, covariances = process._moments(problem.steps)
        laws, levels = (
            process._distinct_laws(problem.steps),
            reachable_or(problem, self.levels, 200_000),
        )
        coupled = not all(map(_independent, laws))
        reach, shock = _extent(laws, covariances)
        for resolution in [self.resolution] if self.resolution else [16, 8, 4, 2]:
            halves = np.ceil(reach / shock * resolution)
            nodes = np.prod(2 * halves + 1)
            row = nodes if coupled else np.sum(2 * halves + 1)
            per_node = len(levels.nodes) * (row + 100) + 1000 * (len(laws) > 1) * row
            if problem.steps * nodes * per_node < 2e10:
                break
        room_for(
            nodes * (len(levels.nodes) * (kept + 6) + (problem.steps + 1) * len(halves))
            + 6 * row**2 * len(halves),
            f"Quadrature on {nodes:,.0f} factor nodes and {len(levels.nodes):,} levels",
            "Lower the resolution or the levels, ask rlmc.optimum() for the value alone, or use "
            "rlmc.solve(problem), which scales to more dimensions.",
        )
        axes = [
            np.arange(-half, half + 1) * spacing if half else np.zeros(2)
            for half, spacing in zip(halves, shock / resolution, strict=True)
        ]
        return Grid.of(axes, centres=means), levels

    def _fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        factors, levels = self._grids(problem, kept=problem.steps)
        tables = np.empty((problem.steps, len(levels.nodes), len(factors.nodes)))
        for n, continuation in _sweep(problem, factors, levels):
            tables[n] = continuation
        fit = Continuation(problem, (factors, levels), tables, later=False)
        box = factors.centres[:-1, None] + factors.nodes[[0, -1]]
        return Fit(fit, tables[1:].size, box)

    def _optimum(self, problem: Problem) -> float:
        factors, levels = self._grids(problem, kept=1)
        for _, continuation in _sweep(problem, factors, levels):
            first = continuation
        fit = Continuation(problem, (factors, levels), first[None], later=False)
        return fit.choose(
            0, problem.process.start[None], problem.start_inventory[None]
        ).value.item()


def _sweep(problem: Problem, factors: Grid, levels: Grid) -> Iterator[tuple[int, Array]]:
    """Yield each step with its continuation values (levels, nodes), last step first."""
    assert isinstance(problem.process, Autoregression)
    lattice = Lattice(problem, levels, factors.centres[:, None] + factors.nodes)
    value, last = lattice.terminal(), None
    for n in lattice.steps():
        law = problem.process._law(n)
        if last is None or not law.same_noise(last):
            expect, last = _expectation(factors, law), law
        continuation = expect(value)
        yield n, continuation
        if n > 0:
            value = lattice.maximise(n, continuation)


def _independent(law: Law) -> bool:
    return is_diagonal(law.slope) and is_diagonal(law.covariances)


def _extent(laws: list[Law], covariances: Array) -> tuple[Array, Array]:
    """How far each factor strays from its mean, and the narrowest shock along it."""
    variance = covariances.diagonal(0, 1, 2).max(axis=0)
    noisy = variance > 0
    reach, finest = np.zeros(len(noisy)), np.full(len(noisy), np.inf)
    for law in laws:
        for chance, shift, covariance in zip(law.weights, law.shifts, law.covariances, strict=True):
            # A rare component is followed as far as its own tail matters.
            spread = np.sqrt(variance + (covariance - law.covariance).diagonal().clip(0))
            far = np.abs(shift - law.drift) - ndtri(min(TAIL / chance, 0.5)) * spread
            reach = np.maximum(reach, far)
            own = covariance[np.ix_(noisy, noisy)]
            if np.linalg.matrix_rank(own / np.sqrt(np.outer(*[variance[noisy]] * 2))) < len(own):
                raise ValueError(
                    "Quadrature needs a density: at every step, each random factor must have "
                    "noise of its own. Use rlmc.solve(problem) with rlmc.certify() instead."
                )
            finest[noisy] = np.minimum(finest[noisy], np.linalg.inv(own).diagonal() ** -0.5)
    return reach, finest


def _expectation(factors: Grid, law: Law) -> Callable[[Array], Array]:
    """The map from values (levels, nodes) to their conditional expectations."""

    def matrix(nodes: Array, slope: Array, shift: Array, covariance: Array) -> Array:
        gaps = nodes[:, None] - (nodes @ slope.T + shift)  # (to, from, factors)
        square = np.einsum("tfa,ab,tfb->tf", gaps, np.linalg.pinv(covariance), gaps)
        square -= square.min(axis=0)
        density = np.where(square < 100, np.exp(-0.5 * square.clip(max=100)), 0.0)
        return density / density.sum(axis=0)

    parts = list(zip(law.weights, law.shifts - law.drift, law.covariances, strict=True))
    if len(factors.sizes) == 1 or not _independent(law):
        whole = sum(chance * matrix(factors.nodes, law.slope, *rest) for chance, *rest in parts)
        return lambda value: value @ whole
    by_axis = [
        [
            matrix(
                axis[:, None], law.slope[d, d, None, None], shift[d], covariance[d, d, None, None]
            )
            for d, axis in enumerate(factors.axes)
        ]
        for _, shift, covariance in parts
    ]

    def expect(value: Array) -> Array:
        total = np.zeros_like(value)
        for chance, matrices in zip(law.weights, by_axis, strict=True):
            part = value.reshape(len(value), *factors.sizes)
            for one in matrices:  # each contraction moves its axis to the end
                part = np.tensordot(part, one, (1, 0))
            total += chance * part.reshape(value.shape)
        return total

    return expect
