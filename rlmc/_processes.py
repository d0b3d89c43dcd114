"""The exogenous factors X: a Markov process that no control affects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rlmc._kernels.autoregression import advance, propagate
from rlmc.support.checks import Array, finite, labels, room_for, settle, vector

ByStep = ArrayLike | Callable[[int], ArrayLike]


def root(covariance: Array) -> Array:
    """Return R with R Rᵀ = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def is_diagonal(matrices: Array) -> bool:
    return bool(np.count_nonzero(matrices) == np.count_nonzero(matrices.diagonal(0, -2, -1)))


@dataclass(frozen=True, eq=False)
class Law:
    """One step: X' = slope X + shifts[c] + N(0, covariances[c]) with probability weights[c]."""

    slope: Array  # (p, p)
    weights: Array  # (C,)
    shifts: Array  # (C, p)
    covariances: Array  # (C, p, p)

    @cached_property
    def roots(self) -> Array:
        return np.array([root(covariance) for covariance in self.covariances])

    @cached_property
    def drift(self) -> Array:
        return self.weights @ self.shifts

    @cached_property
    def covariance(self) -> Array:
        off = self.shifts - self.drift
        return np.einsum("c,cab->ab", self.weights, self.covariances) + (self.weights * off.T) @ off

    def equals(self, other: "Law") -> bool:
        return self.same_noise(other) and np.array_equal(self.drift, other.drift)

    def same_noise(self, other: "Law") -> bool:
        """Whether the two laws move the factors alike around their mean path."""
        return self is other or self._around_mean == other._around_mean

    @cached_property
    def _around_mean(self) -> list[bytes]:
        parts = self.slope, self.weights, self.shifts - self.drift, self.covariances
        return [part.tobytes() for part in parts]

    @cached_property
    def gains(self) -> Array | None:
        """The slope's diagonal, if it has nothing else."""
        return self.slope.diagonal().copy() if is_diagonal(self.slope) else None

    def carry(self, x: Array) -> Array:
        """Return slope · x for each row of x."""
        return x * self.slope[0, 0] if self.slope.size == 1 else x @ self.slope.T

    def sample(self, x: Array, rng: np.random.Generator, out: Array) -> None:
        advance(rng, x, self.slope, self.weights[:-1].cumsum(), self.shifts, self.roots, out)


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Factors that follow X' = intercept + slope · X + shock, with a Gaussian-mixture shock.

    Every argument but `start` and `names` may also be a function of the step.

    Args:
        start: the p factors at step 0.
        slope: a number, p numbers (a diagonal) or a p × p matrix.
        covariance: of the shock, in the same forms. With `weights`, one per component.
        intercept: a number or p numbers.
        weights: the probabilities of the mixture's components, for jumps and heavy tails.
        shifts: the mean of each component; zero by default.
        names: the factors' names in trajectories and polynomial terms.
    """

    start: Any
    _: KW_ONLY
    slope: ByStep
    covariance: ByStep
    intercept: ByStep = 0.0
    weights: ByStep | None = None
    shifts: ByStep | None = None
    names: Sequence[str] = ()
    _laws: dict[int, Law] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        start = vector("start", self.start)
        settle(self, start=start, names=labels("names", self.names, "x", len(start)))
        self._law(0)

    @cached_property
    def _homogeneous(self) -> bool:
        given = self.slope, self.covariance, self.intercept, self.weights, self.shifts
        return not any(map(callable, given))

    def _law(self, step: int) -> Law:
        step = 0 if self._homogeneous else step
        if step not in self._laws:
            self._laws[step] = self._read(step)
        return self._laws[step]

    def _read(self, step: int) -> Law:
        def at(name: str) -> Array:
            value = getattr(self, name)
            if callable(value):
                return finite(f"{name} at step {step}", value(step))
            return finite(name, value)

        p = len(self.start)
        if self.weights is None:
            weights, given = np.ones(1), at("covariance")[None]
        else:
            weights, given = vector("weights", at("weights")), np.atleast_1d(at("covariance"))
        if weights.min() < 0 or abs(weights.sum() - 1) > 1e-9:
            raise ValueError(f"weights must be probabilities that sum to 1, got {weights}.")
        shifts = np.zeros(len(weights) * p) if self.shifts is None else at("shifts")
        if len(given) != len(weights) or shifts.size != len(weights) * p:
            raise ValueError(
                f"With {len(weights)} weight(s), give one covariance and one shift of {p} "
                f"factor(s) for each; got {len(given)} covariance(s) and {shifts.size} shift(s)."
            )
        covariances = np.array([_matrix("covariance", c, p) for c in given])
        slack = 1e-10 * np.abs(covariances).max()
        lopsided = np.abs(covariances - covariances.transpose(0, 2, 1)).max() > slack
        if lopsided or np.linalg.eigvalsh(covariances).min() < -slack:
            raise ValueError(
                f"covariance must be symmetric and positive semi-definite, got {given.tolist()}. "
                "Check that variances are not negative and that the correlations are possible."
            )
        shifts = shifts.reshape(-1, p) + vector("intercept", at("intercept"), p)
        used = weights > 0
        slope = _matrix("slope", at("slope"), p)
        return Law(slope, weights[used], shifts[used], covariances[used])

    def _next(self, step: int, x: Array, rng: np.random.Generator, out: Any = None) -> Array:
        out = np.empty(x.shape) if out is None else out
        self._law(step).sample(x, rng, out[None])
        return out

    def _distinct_laws(self, steps: int) -> list[Law]:
        return [self._law(step) for step in range(1 if self._homogeneous else steps)]

    def _moments(self, steps: int) -> tuple[Array, Array]:
        """The factors' means (steps + 1, p) and covariances (steps + 1, p, p)."""
        laws = [(law.slope, law.drift, law.covariance) for law in self._distinct_laws(steps)]
        means, covariances = propagate(self.start, *map(np.array, zip(*laws, strict=True)), steps)
        require_stable(np.append(means[-1], covariances[-1]))
        return means, covariances


def _matrix(name: str, value: Array, p: int) -> Array:
    if value.shape == (p, p):
        return value
    if value.shape in ((), (1,), (p,)):
        return np.eye(p) * value
    raise ValueError(
        f"{name} must be a number, {p} number(s) or a {p} × {p} matrix, got shape {value.shape}."
    )


@dataclass(frozen=True, eq=False)
class Simulated:
    """Markov factors that can only be simulated. The regress-now solvers take them.

    Args:
        start: the p factors at step 0.
        sample: `sample(step, factors, rng)` maps (M, p) factors to those of the next step,
            drawing only from `rng`, a NumPy generator.
        names: the factors' names in trajectories and polynomial terms.
    """

    start: Any
    sample: Callable[[int, Array, np.random.Generator], ArrayLike]
    _: KW_ONLY
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        start = vector("start", self.start)
        settle(self, start=start, names=labels("names", self.names, "x", len(start)))

    def _next(self, step: int, x: Array, rng: np.random.Generator, out: Any = None) -> Array:
        result = finite(f"The result of sample() at step {step}", self.sample(step, x.copy(), rng))
        if result.shape != x.shape:
            raise ValueError(f"sample() must return shape {x.shape}, got {result.shape}.")
        return np.positive(result, out=out, order="C")


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Given paths (M, steps + 1, p). The first half trains, and the second half is held out."""

    paths: Array
    names: Sequence[str]

    @cached_property
    def start(self) -> Array:
        return self.paths[:, 0].mean(axis=0)

    @property
    def _held_out(self) -> int:
        return len(self.paths) // 2

    def _take(self, size: int, fresh: int | None) -> Array:
        halves = self.paths[: -self._held_out], self.paths[-self._held_out :]
        half, first = (halves[0], 0) if fresh is None else (halves[1], fresh)
        if first + size > len(half):
            raise ValueError(
                f"Of your {len(self.paths):,} paths, {len(half):,} are kept for "
                f"{'training' if fresh is None else 'valuing'} a policy. Pass paths={len(half)} or "
                "fewer."
            )
        return half[first : first + size].swapaxes(0, 1).copy()


Process = Autoregression | Simulated | Scenarios


def with_law(process: Process, user: str) -> Autoregression:
    """Return the process, which `user` needs to have a known one-step law."""
    if not isinstance(process, Autoregression):
        raise TypeError(
            f"{user} needs conditional expectations over the next step, and simulated factors "
            "give none. Describe the factors as an Autoregression, or use GridDiscretisation or "
            "ControlRandomisation with evaluate(), which only simulate."
        )
    return process


def walk(
    process: Process, steps: int, paths: int, rng: np.random.Generator, fresh: int
) -> Iterator[Array]:
    """Yield the factors of `simulate` step by step, keeping none."""
    if isinstance(process, Scenarios):
        yield from process._take(paths, fresh)
        return
    x = np.tile(process.start, (paths, 1))
    yield x
    for step in range(steps):
        yield (x := process._next(step, x, rng))


def simulate(
    process: Process, steps: int, paths: int, rng: np.random.Generator, fresh: int | None = None
) -> Array:
    """Factor paths (steps + 1, paths, p): for training, or the fresh ones from `fresh` on."""
    if isinstance(process, Scenarios):
        return process._take(paths, fresh)[: steps + 1]
    p = len(process.start)
    room_for((steps + 1) * paths * p, f"{paths:,} paths of {steps:,} steps", "Use fewer paths.")
    x = np.empty((steps + 1, paths, p))
    x[0] = process.start
    if isinstance(process, Autoregression) and process._homogeneous:
        process._law(0).sample(x[0], rng, x[1:])
    else:
        for step in range(steps):
            process._next(step, x[step], rng, out=x[step + 1])
    require_stable(x[-1])
    return x


def require_stable(values: Array) -> None:
    if not np.abs(values).max() < 1e100:
        raise ValueError(
            "The factors explode before the last step. Keep the process's slope within [-1, 1], "
            "for instance by taking more, shorter steps."
        )
