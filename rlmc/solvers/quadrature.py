"""Dynamic programming on a grid of factors and levels: the ground truth in low dimensions.

    E[V(n+1, X', λ) | X = x] = Σⱼ wⱼ(x) V(n+1, xⱼ, λ),  wⱼ(x) ∝ the transition density at xⱼ

On equally spaced nodes this rule converges exponentially for smooth values, and its errors at
the kinks have either sign, so they largely cancel.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rlmc.bases.grids import Grid
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.bellman.levels import Levels, check_levels, uniform_or_reachable
from rlmc.policies.regression import RegressNowRule
from rlmc.problems.autoregression import require_autoregression
from rlmc.problems.laws import Law
from rlmc.problems.problem import Problem
from rlmc.solvers.base import Fit, Solver, backwards
from rlmc.support.arrays import Array, is_diagonal
from rlmc.support.checks import check_memory, number, set_frozen

# The nodes reach so far that a factor lies beyond either end with only this probability.
TAIL = 1e-9
# Beyond this squared Mahalanobis distance a density is set to 0, since subnormal numbers are slow.
FAR_SQUARED = 100
# More reachable levels than this would take minutes.
MOST_LEVELS = 200_000
# The default is the finest of these resolutions that takes under about a second, or else the last.
RESOLUTIONS = (16, 8, 4, 2)
# That time is estimated in multiplications: those in a second, in one decision and in one density.
WORK_PER_SECOND = 2e10
WORK_PER_DECISION = 100
WORK_PER_DENSITY = 1000


@dataclass(frozen=True, kw_only=True)
class Quadrature(Solver):
    """The exact solver, for an `Autoregression` of one or two factors (three if independent).

    It is exact up to the error of its grids, which `resolution` and `levels` control.

    Args:
        resolution: factor nodes per standard deviation of one step's innovation. The error falls
            with its square. The default is 16, halved down to 2 while the work would exceed a
            second.
        levels: equally spaced levels per inventory. By default it uses the problem's declared
            lattice, or else the levels that the store can reach.
    """

    resolution: float | None = None
    levels: Levels = None

    def __post_init__(self) -> None:
        if self.resolution is not None:
            number("resolution", self.resolution, 1)
        set_frozen(self, levels=check_levels(self.levels))

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        factors, levels = self._grids(problem, steps_kept=problem.steps)
        coefficients = np.empty((problem.steps, len(levels.nodes), len(factors.nodes)))
        for n, continuation in _recursion(problem, factors, levels):
            coefficients[n] = continuation
        rule = RegressNowRule(problem, (factors, levels), coefficients)
        region = factors.centres[:-1, None] + factors.nodes[[0, -1]]
        return Fit(rule, decisions=coefficients[1:].size, region=region)

    def optimum(self, problem: Problem) -> float:
        """Return the value at the start. Only one step's values are kept in memory at a time."""
        factors, levels = self._grids(problem, steps_kept=1)
        ((_, first),) = deque(_recursion(problem, factors, levels), maxlen=1)
        rule = RegressNowRule(problem, (factors, levels), first[None])
        return rule.choose(problem.start_state).value.item()

    def _grids(self, problem: Problem, steps_kept: int) -> tuple[Grid, Grid]:
        """Return the grid of factor nodes, centred on each step's mean, and that of the levels."""
        process = require_autoregression(problem.process, "Quadrature")
        moments, laws = process.moments(problem.steps), process.distinct_laws(problem.steps)
        levels = uniform_or_reachable(problem, self.levels, MOST_LEVELS)
        reach, narrowest = _extent(laws, moments.covariances)
        resolutions = [self.resolution] if self.resolution else RESOLUTIONS
        for resolution in resolutions:
            each_side = np.ceil(reach / narrowest * resolution)
            nodes = np.prod(2 * each_side + 1)
            # How many nodes one expectation sums over: independent factors go one at a time.
            summed = np.sum(2 * each_side + 1) if all(map(_independent, laws)) else nodes
            per_node = len(levels.nodes) * (summed + WORK_PER_DECISION)
            per_node += WORK_PER_DENSITY * summed if len(laws) > 1 else 0
            if problem.steps * nodes * per_node < WORK_PER_SECOND:
                break
        p, arrays_in_use = len(reach), 6
        check_memory(
            nodes * (len(levels.nodes) * (steps_kept + arrays_in_use) + (problem.steps + 1) * p)
            + arrays_in_use * summed**2 * p,
            f"Quadrature on {nodes:,.0f} factor nodes and {len(levels.nodes):,} levels",
            "Lower the resolution or the levels, ask rlmc.optimum() for the value alone, or use "
            "rlmc.solve(problem), which scales to more dimensions.",
        )
        axes = [
            np.arange(-count, count + 1) * spacing if count else np.zeros(2)
            for count, spacing in zip(each_side, narrowest / resolution, strict=True)
        ]
        return Grid.of(axes, centres=moments.means), levels


def _recursion(problem: Problem, factors: Grid, levels: Grid) -> Iterator[tuple[int, Array]]:
    """Yield each step with its continuation values (levels, nodes), last step first."""
    process = require_autoregression(problem.process, "Quadrature")
    bellman = GridBellman(problem, factors.centres[:, None] + factors.nodes, levels)
    value, law = bellman.terminal(), process.law(problem.steps - 1)
    expect = _expectation(factors, law)
    for n in backwards(problem.steps):
        if not process.law(n).same_noise(law):
            law = process.law(n)
            expect = _expectation(factors, law)
        continuation = expect(value)
        yield n, continuation
        if n > 0:
            value = bellman.maximise(n, continuation)


def _independent(law: Law) -> bool:
    return is_diagonal(law.slope) and is_diagonal(law.covariances)


def _extent(laws: list[Law], covariances: Array) -> tuple[Array, Array]:
    """Return how far the nodes must reach from each factor's mean, and their unit of spacing.

    Both are (p,). A factor's unit is the smallest standard deviation of its innovation given the
    other factors' innovations. `covariances` (steps + 1, p, p) are the factors' unconditional ones.
    """
    variance = covariances.diagonal(0, 1, 2).max(axis=0)
    noisy = variance > 0
    reach, finest = np.zeros(len(noisy)), np.full(len(noisy), np.inf)
    for law in laws:
        for weight, shift, covariance in zip(law.weights, law.shifts, law.covariances, strict=True):
            # A rare component needs nodes only as far out as its weighted tail exceeds TAIL.
            std = np.sqrt(variance + (covariance - law.covariance).diagonal().clip(0))
            far = np.abs(shift - law.drift) - ndtri(min(TAIL / weight, 0.5)) * std
            reach = np.maximum(reach, far)
            own, stds = covariance[np.ix_(noisy, noisy)], np.sqrt(variance[noisy])
            if np.linalg.matrix_rank(own / np.outer(stds, stds)) < len(own):
                raise ValueError(
                    "Quadrature needs a density: at every step, each random factor must have "
                    "noise of its own. Use rlmc.solve(problem) with rlmc.certify() instead."
                )
            finest[noisy] = np.minimum(finest[noisy], np.linalg.inv(own).diagonal() ** -0.5)
    return reach, finest


def _transitions(nodes: Array, slope: Array, shift: Array, covariance: Array) -> Array:
    """Return the probabilities (to, from) of moving between nodes (n, p) under one Gaussian."""
    gaps = nodes[:, None] - (nodes @ slope.T + shift)
    squares = np.einsum("tfa,ab,tfb->tf", gaps, np.linalg.pinv(covariance), gaps)
    squares -= squares.min(axis=0)
    density = np.where(squares < FAR_SQUARED, np.exp(-0.5 * squares.clip(max=FAR_SQUARED)), 0.0)
    return density / density.sum(axis=0)


def _expectation(factors: Grid, law: Law) -> Callable[[Array], Array]:
    """Return the function that maps values (levels, nodes) to their conditional expectations."""
    components = list(zip(law.centred_shifts, law.covariances, strict=True))
    if len(factors.sizes) == 1 or not _independent(law):
        whole = sum(
            weight * _transitions(factors.nodes, law.slope, shift, covariance)
            for weight, (shift, covariance) in zip(law.weights, components, strict=True)
        )
        return lambda value: value @ whole

    def along(d: int, shift: Array, covariance: Array) -> Array:
        own = np.ix_([d], [d])
        return _transitions(factors.axes[d][:, None], law.slope[own], shift[d], covariance[own])

    by_axis = [[along(d, *one) for d in range(len(factors.sizes))] for one in components]

    def expect(value: Array) -> Array:
        total = np.zeros_like(value)
        for weight, matrices in zip(law.weights, by_axis, strict=True):
            part = value.reshape(len(value), *factors.sizes)
            for matrix in matrices:  # each contraction moves its axis to the end
                part = np.tensordot(part, matrix, (1, 0))
            total += weight * part.reshape(value.shape)
        return total

    return expect
