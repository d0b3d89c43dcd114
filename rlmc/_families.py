"""Families of functions of one group of variables, and their expectations one step ahead."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np
from scipy.special import ndtr

from rlmc._kernels.features import monomials
from rlmc._menu import dense
from rlmc._processes import Law, is_diagonal
from rlmc.support.checks import Array


class Family:
    """K functions of d variables. Results have a row per function and a column per point."""

    def values(self, step: int, points: Array) -> Array:
        raise NotImplementedError

    def expected(self, step: int, x: Array, law: Law) -> Array:
        """E[values(step + 1, X') | X = x]."""
        return gauss_hermite(self, step, x, law)

    def closed_form(self, law: Law) -> bool:
        """Whether `expected` is exact."""
        return False

    def weigh(self, table: Array, step: int, x: Array, law: Law | None = None) -> Array:
        """table (J, K) times the values at x or, given a law, their expectations."""
        return table @ (self.values(step, x) if law is None else self.expected(step, x, law))

    def mix(self, table: Array, step: int, points: Array) -> Array:
        """The combinations that the columns of table (K, J) describe, at each point: (M, J)."""
        return self.values(step, points).T @ table


def gauss_hermite(family: Family, step: int, x: Array, law: Law, nodes: int | None = None) -> Array:
    p = x.shape[1]
    z, weights = np.polynomial.hermite_e.hermegauss(nodes or {1: 32, 2: 12, 3: 7, 4: 4}.get(p, 3))
    shocks = np.array(list(product(z, repeat=p)))
    weights = np.prod(list(product(weights / weights.sum(), repeat=p)), axis=1)
    mean = law.carry(x)
    return sum(  # type: ignore[return-value]
        chance * weight * family.values(step + 1, mean + shock)
        for chance, shift, root in zip(law.weights, law.shifts, law.roots, strict=True)
        for weight, shock in zip(weights, shift + shocks @ root.T, strict=True)
    )


def exponents(width: int, degree: int) -> list[tuple[int, ...]]:
    """All monomials up to a total degree, lowest first: 1, a, b, a², ab, b², ..."""
    found = layer = [(0,) * width]
    for _ in range(degree):
        layer = sorted({_raised(k, d, 1) for k in layer for d in range(width)}, reverse=True)
        found = found + layer
    return found


def _raised(powers: tuple[int, ...], d: int, by: int) -> tuple[int, ...]:
    return (*powers[:d], powers[d] + by, *powers[d + 1 :])


@dataclass(frozen=True, eq=False)
class Monomials(Family):
    """Monomials of z = (x - centre) / scale. Each one's divisors come before it."""

    powers: Any  # (K, d)
    centre: Array
    scale: Array
    _maps: dict[Law, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def quadratic(cls, centre: Array, scale: Array) -> "Monomials":
        return cls(np.array(exponents(len(centre), 2)), centre, scale)

    @cached_property
    def rows(self) -> dict[tuple[int, ...], int]:
        return {tuple(powers): k for k, powers in enumerate(self.powers.tolist())}

    @cached_property
    def is_quadratic(self) -> bool:
        return list(self.rows) == exponents(len(self.centre), 2)

    @cached_property
    def _parents(self) -> Any:
        parents = np.zeros((len(self.rows), 2), np.int64)
        for powers, k in list(self.rows.items())[1:]:
            d = int(np.flatnonzero(powers)[0])
            parents[k] = self.rows[_raised(powers, d, -1)], d
        return parents

    def values(self, step: int, points: Array) -> Array:
        return monomials(dense(points), 1 / self.scale, -self.centre / self.scale, self._parents)

    def closed_form(self, law: Law) -> bool:
        return True

    def expected(self, step: int, x: Array, law: Law) -> Array:
        return self.weigh(np.eye(len(self.rows)), step, x, law)

    def weigh(self, table: Array, step: int, x: Array, law: Law | None = None) -> Array:
        if law is None:
            return table @ self.values(step, x)
        if law not in self._maps:
            self._maps[law] = self._binomial_map(law)
        x, gains = (law.carry(x), 1.0) if law.gains is None else (dense(x), law.gains)
        shifts = (law.drift - self.centre) / self.scale
        return (table @ self._maps[law]) @ monomials(x, gains / self.scale, shifts, self._parents)

    def _binomial_map(self, law: Law) -> Array:
        """T with E[monomials(m + shock)] = T monomials(m), for the centred shock."""
        # Gaussian moments obey E[z_d f(z)] = mean_d E[f] + Σₑ cov_de E[∂ₑ f].
        means = (law.shifts - law.drift) / self.scale
        covariances = law.covariances / np.outer(self.scale, self.scale)
        moments = np.ones((len(self.rows), len(means)))
        for k, (parent, d) in enumerate(self._parents[1:], 1):
            lower = tuple(self.powers[parent].tolist())
            moments[k] = means[:, d] * moments[parent]
            for e in np.flatnonzero(lower):
                below = moments[self.rows[_raised(lower, int(e), -1)]]
                moments[k] += lower[e] * covariances[:, d, e] * below
        mixed = moments @ law.weights
        result = np.zeros((len(mixed), len(mixed)))
        for powers, k in self.rows.items():
            for part in product(*(range(n + 1) for n in powers)):
                rest = tuple(n - j for n, j in zip(powers, part, strict=True))
                result[k, self.rows[part]] = prod(map(comb, powers, part)) * mixed[self.rows[rest]]
        return result


@dataclass(frozen=True, eq=False)
class Boxes(Family):
    """On each box, its indicator and the indicator times each z = (x - centre) / scale."""

    cuts: Array  # (steps + 1 or 1, d, cells - 1); the outer boxes are unbounded
    centre: Array
    scale: Array

    def _cuts(self, step: int) -> Array:
        return self.cuts[min(step, len(self.cuts) - 1)]

    @property
    def degrees(self) -> Any:
        _, width, cuts = self.cuts.shape
        return np.tile([0] + [1] * width, (cuts + 1) ** width)

    def values(self, step: int, points: Array) -> Array:
        cuts, (size, width) = self._cuts(step), points.shape
        box = np.zeros(size, np.int64)
        for d in range(width):
            box = box * (cuts.shape[1] + 1) + np.searchsorted(cuts[d], points[:, d], "right")
        out = np.zeros(((cuts.shape[1] + 1) ** width, width + 1, size))
        out[box, 0, np.arange(size)] = 1.0
        out[box, 1:, np.arange(size)] = (points - self.centre) / self.scale
        return out.reshape(-1, size)

    def closed_form(self, law: Law) -> bool:
        return is_diagonal(law.covariances)

    def expected(self, step: int, x: Array, law: Law) -> Array:
        if not self.closed_form(law):
            return gauss_hermite(self, step, x, law)
        cuts = (self._cuts(step + 1) - self.centre[:, None]) / self.scale[:, None]
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))[..., None]
        total: Any = 0.0
        for chance, shift, covariance in zip(law.weights, law.shifts, law.covariances, strict=True):
            mean = ((law.carry(x) + shift - self.centre) / self.scale).T[:, None]
            spread = (np.sqrt(covariance.diagonal()) / self.scale)[:, None, None]
            # A factor without noise sits in the box that starts at it.
            z = np.clip((edges - mean) / np.maximum(spread, 1e-200), -40, 40)
            z[(spread == 0) & (z == 0)] = -40
            mass = np.diff(ndtr(z), axis=1)
            first = mean * mass - spread * np.diff(np.exp(-0.5 * z * z), axis=1) / np.sqrt(
                2 * np.pi
            )
            choices = [
                [first[d] if d == e else mass[d] for d in range(len(z))] for e in range(-1, len(z))
            ]
            total = total + chance * np.stack([reduce(_outer, c) for c in choices], axis=1)
        return total.reshape(-1, len(x))


def _outer(a: Array, b: Array) -> Array:
    return (a[:, None] * b).reshape(-1, a.shape[1])


@dataclass(frozen=True, eq=False)
class Custom(Family):
    """A user's functions, which take (step, points)."""

    name: str
    function: Callable[..., Any]
    expectation: Callable[..., Any] | None = None
    nodes: int | None = None

    def values(self, step: int, points: Array) -> Array:
        return _rows(self.name, self.function(step, points.copy()), step, len(points))

    def closed_form(self, law: Law) -> bool:
        return self.expectation is not None

    def expected(self, step: int, x: Array, law: Law) -> Array:
        if self.expectation is None:
            return gauss_hermite(self, step, x, law, self.nodes)
        return _rows("expected", self.expectation(step, x.copy()), step, len(x))


def _rows(name: str, result: Any, step: int, size: int) -> Array:
    try:
        if isinstance(result, list | tuple):
            result = np.array([np.broadcast_to(column, size) for column in result], float).T
        rows = np.array(np.asarray(result, float).T, order="C", ndmin=2)
    except ValueError:
        rows = np.empty((0, 0))
    if rows.ndim != 2 or rows.shape[1] != size:
        raise ValueError(
            f"The basis's {name}() must return an array of shape ({size}, functions) for {size} "
            "points, or a list with one array or number per function."
        )
    if not np.isfinite(rows).all():
        raise ValueError(
            f"The basis's {name}() returned NaN or infinity for function "
            f"{np.argwhere(~np.isfinite(rows))[0, 0]} at step {step}. It must be finite everywhere."
        )
    return rows
