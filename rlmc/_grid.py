"""Piecewise-linear functions on a rectangular grid whose cells are cut into simplices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rlmc._families import Family
from rlmc._kernels.grid import locate, mix
from rlmc._menu import dense
from rlmc.support.checks import Array


@dataclass(frozen=True, eq=False)
class Grid(Family):
    """The hat function of each node, in C order. Beyond the grid they are constant."""

    knots: Array  # (d, longest), each row padded with its last knot
    sizes: Any  # (d,)
    flips: Any  # (d,): the axes along which each cell's diagonal runs backwards
    centres: Array  # (steps + 1 or 1, d): where the grid's origin lies at each step

    @classmethod
    def of(cls, axes: Sequence[Array], flips: Any = None, centres: Array | None = None) -> "Grid":
        sizes = np.array([len(axis) for axis in axes])
        knots = np.empty((len(axes), sizes.max()))
        for row, axis in zip(knots, axes, strict=True):
            row[: len(axis)], row[len(axis) :] = axis, axis[-1]
        flips = np.zeros(len(axes), bool) if flips is None else flips
        return cls(knots, sizes, flips, np.zeros((1, len(axes))) if centres is None else centres)

    @property
    def axes(self) -> list[Array]:
        return [row[:size] for row, size in zip(self.knots, self.sizes, strict=True)]

    @property
    def arrays(self) -> tuple[Array, Any, Any]:
        return self.knots, self.sizes, self.flips

    @cached_property
    def nodes(self) -> Array:
        if len(self.sizes) == 1:
            return self.knots.reshape(-1, 1)
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, len(self.sizes))

    def within(self, limits: Array) -> "Grid":
        """The grid with its knots moved into `limits` (2, d). The nodes keep their numbers."""
        low, high = limits[..., None]
        if (low[:, 0] <= self.knots[:, 0]).all() and (high[:, 0] >= self.knots[:, -1]).all():
            return self
        return replace(self, knots=self.knots.clip(low, high))

    def refined(self) -> "Grid":
        """The grid with every cell halved along every axis."""
        axes = [np.interp(np.arange(2 * len(a) - 1) / 2, np.arange(len(a)), a) for a in self.axes]
        return Grid.of(axes, self.flips)

    def stencil(self, step: int, points: Array) -> tuple[Any, Array]:
        return locate(*self.arrays, dense(points - self.centres[min(step, len(self.centres) - 1)]))

    def values(self, step: int, points: Array) -> Array:
        nodes, shares = self.stencil(step, points)
        out = np.zeros((len(self.nodes), len(points)))
        out[nodes, np.arange(len(points))[:, None]] = shares
        return out

    def mix(self, table: Array, step: int, points: Array) -> Array:
        return mix(dense(table), *self.stencil(step, points))

    def weigh(self, table: Array, step: int, x: Array, law: Any = None) -> Array:
        return dense(self.mix(table.T, step, x).T)
