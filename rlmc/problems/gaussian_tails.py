"""The tails of an autoregression: paths that drift far from the mean, or make one rare jump.

A path is a function of its *shocks*: at each step, a component of the mixture and standard normal
numbers ε. The law q changes the shocks in one of two ways.

**A drift.** Let G be the path that the ε would give under each step's likeliest component. G is
normal, so z = W G is standard normal for a whitening matrix W. The ε before one step are shifted,
by as little as will move that step's z by a, in a direction that is uniformly random. If z has r
coordinates, the likelihood ratio is ₀F₁(r / 2; a² |z|² / 4) exp(-a² / 2). For r = 1 that
hypergeometric function is cosh(a z).

**A jump.** At one step, all the mixture's components are made equally likely.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import hyp0f1, ndtri

from rlmc.problems.laws import Law
from rlmc.problems.tails import TailPaths, Tails, pick
from rlmc.problems.whitening import LEAST_EIGENVALUE
from rlmc.support.arrays import Array, Indices
from rlmc.support.compiled import kernel

# The drift a, in standard deviations. Its paths cover probabilities from about 1e-1 to 1e-8.
DRIFT = 3.5
# A component of a mixture is a rare event if its probability is below this.
RARE_WEIGHT = 0.05
# The ratios of ordinary paths are computed for this many at once, which bounds the memory.
PATHS_AT_ONCE = 256


class Shocks(NamedTuple):
    """The random numbers behind M paths."""

    components: Indices  # (steps, M)
    normals: Array  # (steps, M, p)


class GaussianTails(Tails):
    """The law q of an autoregression that starts at `start` and has these laws.

    `laws` holds one for each step, or a single one that serves all.
    """

    def __init__(self, start: Array, laws: Sequence[Law], steps: int) -> None:
        super().__init__(steps)
        most = max(len(law.weights) for law in laws)

        def by_step(parts: list[Array]) -> Array:
            """Stack the laws' arrays by component, with zeros for those that a law lacks."""
            stack = np.zeros((len(laws), most, *parts[0].shape[1:]))
            for row, part in zip(stack, parts, strict=True):
                row[: len(part)] = part
            return np.resize(stack, (steps, *stack.shape[1:]))

        self._start = start
        self._slopes = np.resize([law.slope for law in laws], (steps, len(start), len(start)))
        self._weights = by_step([law.weights for law in laws])  # (steps, C)
        self._shifts = by_step([law.shifts for law in laws])  # (steps, C, p)
        self._roots = by_step([law.roots for law in laws])  # (steps, C, p, p)
        self._usual_roots = self._roots[np.arange(steps), self._weights.argmax(axis=1)]
        self._counts = np.count_nonzero(self._weights, axis=1)
        self.has_rare_events = bool(self._weights[self._weights > 0].min() < RARE_WEIGHT)
        self._jump_share = 0.5 if self.has_rare_events else 0.0
        self._whitenings, self._ranks = _whitenings(_covariances(self._slopes, self._usual_roots))

    def draw(self, size: int, rng: np.random.Generator) -> TailPaths:
        (when, which), steps, paths = self._events(size, rng), self.steps, np.arange(size)
        p, (for_components, for_directions) = len(self._start), rng.spawn(2)
        components = np.zeros((steps, size), np.int64)
        if self._counts.max() > 1:
            uniforms = for_components.random((size, steps)).T
            components[:] = [pick(*own) for own in zip(self._weights, uniforms, strict=True)]
        normals = rng.standard_normal((size, steps, p)).swapaxes(0, 1)

        jumps = which < self._jump_share
        chosen = which[jumps] / self._jump_share * self._counts[when[jumps]]
        components[when[jumps], jumps] = chosen.astype(int)

        # The other paths drift. Pick a direction of z, and carry its gradient back to each ε.
        directions = for_directions.standard_normal((size, p))
        directions[~jumps, 0] = ndtri((which[~jumps] - self._jump_share) / (1 - self._jump_share))
        directions[:, 1:] *= np.arange(1, p) < self._ranks[when, None]
        directions *= DRIFT * ~jumps[:, None] / np.linalg.norm(directions, axis=1, keepdims=True)
        impulses = np.zeros(normals.shape)
        impulses[when, paths] = np.einsum("mr,mrp->mp", directions, self._whitenings[when])
        later_slopes = np.roll(self._slopes, -1, axis=0).swapaxes(1, 2)
        gradients = _recursion(later_slopes[::-1].copy(), impulses[::-1].copy())[::-1]
        shocks = Shocks(components, normals + gradients @ self._usual_roots)
        return TailPaths(self._paths(shocks), self._ratios(shocks))

    def ordinary_ratios(self, size: int, rng: np.random.Generator) -> Array:
        components, normals = self.ordinary_shocks(size, rng)
        parts = [slice(first, first + PATHS_AT_ONCE) for first in range(0, size, PATHS_AT_ONCE)]
        return np.hstack([self._ratios(Shocks(components[:, m], normals[:, m])) for m in parts])

    def ordinary_shocks(self, size: int, rng: np.random.Generator) -> Shocks:
        """Return the shocks behind the paths that `Autoregression.advance` draws from `rng`."""
        shape = (self.steps, size, len(self._start))
        shocks = Shocks(np.zeros(shape[:2], np.int64), np.empty(shape))
        if self._counts.max() == 1:
            rng.standard_normal(out=shocks.normals)
        else:
            _fill_shocks(rng, self._weights.cumsum(axis=1), self._counts, *shocks)
        return shocks

    def _paths(self, shocks: Shocks) -> Array:
        """Return the factors (steps + 1, M, p) that the shocks give."""
        innovations = np.zeros(shocks.normals.shape)
        for component in range(self._weights.shape[1]):
            own = self._shifts[:, None, component] + shocks.normals @ self._roots[:, component]
            np.copyto(innovations, own, where=(shocks.components == component)[..., None])
        innovations[0] += self._slopes[0] @ self._start
        start = np.broadcast_to(self._start, innovations[:1].shape)
        return np.concatenate([start, _recursion(self._slopes, innovations)])

    def _ratios(self, shocks: Shocks) -> Array:
        """Return the likelihood ratios q / p (M,) of the paths that the shocks give."""
        usual = _recursion(self._slopes, shocks.normals @ self._usual_roots)  # G, from step 1 on
        z = usual @ self._whitenings.swapaxes(1, 2)  # 0 beyond each step's rank
        lengths = DRIFT * np.sqrt(np.einsum("nmr,nmr->nm", z, z))
        by_step = np.cosh(lengths)  # much quicker than the general function
        several = self._ranks > 1
        by_step[several] = hyp0f1(self._ranks[several, None] / 2, lengths[several] ** 2 / 4)
        by_step[self._ranks > 0] *= np.exp(-(DRIFT**2) / 2)
        if self._jump_share:
            weights = np.take_along_axis(self._weights, shocks.components, axis=1)
            by_step += self._jump_share * (1 / (self._counts[:, None] * weights) - by_step)
        return self._step_shares @ by_step


def _whitenings(covariances: Array) -> tuple[Array, Indices]:
    """Return a matrix W (steps, p, p) that whitens each covariance, and its rank (steps,).

    The rows are principal components of the correlation matrix, and are 0 beyond the rank.
    """
    units = np.sqrt(covariances.diagonal(0, 1, 2))
    units = np.where(units > 0, units, 1.0)
    variances, vectors = np.linalg.eigh(covariances / (units[:, None] * units[..., None]))
    varies = variances > LEAST_EIGENVALUE
    scales = varies / np.sqrt(variances.clip(LEAST_EIGENVALUE))
    rows = vectors.swapaxes(1, 2) * scales[..., None] / units[:, None]
    return rows[:, ::-1], varies.sum(axis=1)


def _covariances(slopes: Array, roots: Array) -> Array:
    """Return the covariances (steps, p, p) of G at steps 1 to N."""
    steps, p, _ = slopes.shape
    # The flattened covariance follows a linear recursion too, whose slope is a Kronecker product.
    products = np.einsum("nab,ncd->nacbd", slopes, slopes).reshape(steps, p * p, p * p)
    return _recursion(products, (roots @ roots).reshape(steps, 1, -1)).reshape(steps, p, p)


@kernel
def _recursion(slopes: Array, inputs: Array) -> Array:
    """Return y (steps, M, p) with y[n] = slopes[n] · y[n - 1] + inputs[n], and y[0] = inputs[0]."""
    y = inputs.copy()
    for n in range(1, len(y)):
        for a in range(y.shape[2]):
            for b in range(y.shape[2]):
                for m in range(y.shape[1]):
                    y[n, m, a] += slopes[n, a, b] * y[n - 1, m, b]
    return y


@kernel
def _fill_shocks(
    rng: np.random.Generator,
    cumulative: Array,
    counts: Indices,
    components: Indices,
    normals: Array,
) -> None:
    """Fill the arrays of `Shocks`, drawing in the same order as `Autoregression.advance`."""
    for n in range(len(normals)):
        for m in range(normals.shape[1]):
            component, uniform = 0, rng.random() if counts[n] > 1 else 0.0
            while component < counts[n] - 1 and uniform >= cumulative[n, component]:
                component += 1
            components[n, m] = component
            for a in range(normals.shape[2]):
                normals[n, m, a] = rng.standard_normal()
