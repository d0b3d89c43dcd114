"""A basis: some of the products (of the factors) × (of the inventory) × (of the control).

A user names a kind of basis. A solver binds it to its training points, which fixes scales and cuts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlmc.bases.family import Family
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array, Indices
from rlmc.support.checks import check_memory

# This many steps and paths tell a variable's location and size well enough to scale it.
SCALING_STEPS, SCALING_PATHS = 16, 256


class Variables(NamedTuple):
    """One group of regressors, with a typical location and size for each."""

    names: Sequence[str]
    centre: Array
    scale: Array

    @classmethod
    def measured(cls, names: Sequence[str], paths: Array) -> "Variables":
        """From paths (steps, M, d) of them."""
        stride = -(-len(paths) // SCALING_STEPS)
        rows = paths[::stride, :SCALING_PATHS].reshape(-1, len(names))
        centre, spread = rows.mean(axis=0), rows.std(axis=0)
        varies = spread > 1e-12 * np.abs(centre)
        return cls(names, centre, np.where(varies, spread, 1.0))

    @classmethod
    def inventory_of(cls, problem: Problem) -> "Variables":
        return cls(problem.inventory_names, problem.capacity / 2, problem.capacity / 2)


class BoundBasis(NamedTuple):
    """Attributes:
    families: one for each group of variables, the factors first.
    terms: (functions, groups), each basis function's index in each family.
    sizes: how many functions each family has.
    """

    families: tuple[Family, ...]
    terms: Indices
    sizes: tuple[int, ...]


class Basis:
    def bind(self, groups: Sequence[Variables], x: Array) -> BoundBasis:
        """`groups` are the factors, then perhaps the inventory, then perhaps the control."""
        raise NotImplementedError

    def __deepcopy__(self, memo: object) -> "Basis":
        return self  # it never changes, and may hold a user's code that cannot be copied


def bind(basis: Basis, problem: Problem, x: Array, *further: Variables) -> BoundBasis:
    """Bind to the factors on their paths x (steps + 1, M, p), and to any `further` groups."""
    bound = basis.bind([Variables.measured(problem.process.names, x), *further], x)
    functions, points = len(bound.terms), x.shape[1]
    if functions > points:
        raise ValueError(
            f"{points} training point(s) cannot determine {functions} basis functions. Use at "
            f"least {functions} points, and preferably ten times as many, or a smaller basis."
        )
    per_point = 2 * functions + sum(bound.sizes) + 40  # the design, its copy, and one decision
    check_memory(
        per_point * points + problem.steps * np.prod(bound.sizes),
        f"A regression of {points:,} points on {functions:,} functions",
        "Use fewer points or a smaller basis.",
    )
    return bound


def check_basis(basis: object) -> None:
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be Polynomials, Hypercubes or Functions, got {basis!r}.")
