"""A basis is a set of products (function of the factors) × (function of the inventory).

Control randomisation multiplies them by functions of the control too. A user names a `Basis`, such
as all polynomials of degree 2. A solver *binds* it to its training points, which fixes the scale of
each variable and the edges of any boxes, and gets a `ProductBasis` that it can evaluate.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.regression import fit_products
from rlmc.problems.problem import Problem, check_paths
from rlmc.support.arrays import Array, Indices
from rlmc.support.checks import check_memory
from rlmc.support.tolerances import ARITHMETIC

# A variable's mean and standard deviation, by which it is scaled, need only be rough. So they are
# estimated from at most SCALING_STEPS steps of SCALING_PATHS paths.
SCALING_STEPS, SCALING_PATHS = 16, 256
# About how many floats one decision needs at one training point.
FLOATS_PER_DECISION = 40


class Variables(NamedTuple):
    """One group of regressors, such as the factors, with a typical location and size for each."""

    names: Sequence[str]
    centre: Array
    scale: Array

    @classmethod
    def measured(cls, names: Sequence[str], paths: Array) -> "Variables":
        """Return d variables with the means and standard deviations of `paths` (steps, M, d).

        Both are estimated from a subsample: the first `SCALING_PATHS` paths, at up to
        `SCALING_STEPS` evenly spaced steps, pooled. A variable that is constant there gets a scale
        of 1.
        """
        stride = ceil(len(paths) / SCALING_STEPS)
        rows = paths[::stride, :SCALING_PATHS].reshape(-1, len(names))
        means, standard_deviations = rows.mean(axis=0), rows.std(axis=0)
        varies = standard_deviations > ARITHMETIC * np.abs(means)
        return cls(names, means, np.where(varies, standard_deviations, 1.0))

    @classmethod
    def inventory_of(cls, problem: Problem) -> "Variables":
        """Return the inventories, centred and scaled to run from -1 when empty to 1 when full."""
        return cls(problem.inventory_names, problem.capacity / 2, problem.capacity / 2)


class ProductBasis(NamedTuple):
    """A basis that is ready to evaluate: some of the products φₖ(factors) ψⱼ(inventory).

    `Basis.scaled_to` makes one.

    Attributes:
        families: one `Family` for each group of variables, the factors first.
        terms: the products that are used, (products, families). A row holds one index into each
            family.
        sizes: the number of functions in each family: K, then J, then any of the control.
    """

    families: tuple[Family, ...]
    terms: Indices
    sizes: tuple[int, ...]

    @property
    def of_factors(self) -> Family:
        """The K functions φ."""
        return self.families[0]

    @property
    def of_inventory(self) -> Family:
        """The J functions ψ."""
        return self.families[1]

    def zero_coefficients(self, steps: int) -> Array:
        """Return an array (steps, J, K) of zeros, to hold each step's coefficients."""
        return np.zeros((steps, *reversed(self.sizes)))

    def regress(self, step: int, factors: Array, inventory: Array, values: Array) -> Array:
        """Fit values (M,) at factors (M, p) and inventories (M, q) by least squares.

        Returns the coefficients (J, K) of the products. Those that are not in `terms` get 0.
        """
        shapes = np.shape(factors), np.shape(inventory), np.shape(values)
        if tuple(map(len, shapes)) != (2, 2, 1) or len({shape[0] for shape in shapes}) > 1:
            raise ValueError(
                "factors, inventory and values must have the shapes (M, p), (M, q) and (M,), got "
                f"{shapes}."
            )
        if not np.isfinite(np.sum(values)):
            raise ValueError(
                f"The values to regress at step {step} hold NaN or infinity. Look for an overflow "
                "in the rewards."
            )
        return fit_products(
            self.of_factors.values(step, factors),
            self.of_inventory.values(step, inventory),
            self.terms,
            values,
        )


class Basis:
    """The base class of `Polynomials`, `Hypercubes` and `Functions`, which name a basis."""

    def scaled_to(self, problem: Problem, x: Array) -> ProductBasis:
        """Return the functions of factors and inventory, scaled to paths x (steps + 1, M, p)."""
        check_paths(problem, x)
        return bind(self, problem, x, Variables.inventory_of(problem))

    def bind(self, groups: Sequence[Variables], x: Array) -> ProductBasis:
        """Return the basis, ready to evaluate, for these groups of variables.

        Args:
            groups: the factors, then the inventories and then the controls, as far as the solver
                regresses on them.
            x: the factors' training paths, (steps + 1, M, p).
        """
        raise NotImplementedError

    def __deepcopy__(self, memo: object) -> "Basis":
        return self  # it never changes, and may hold a user's code that cannot be copied


def bind(basis: Basis, problem: Problem, x: Array, *further: Variables) -> ProductBasis:
    """Return the basis, scaled to the factors' paths x (steps + 1, M, p), ready to evaluate.

    `further` are the solver's other regressors: the inventories, and then the controls. It is an
    error if the M points are too few for the basis, or too many for the memory.
    """
    bound = basis.bind([Variables.measured(problem.process.names, x), *further], x)
    functions, points = len(bound.terms), x.shape[1]
    if functions > points:
        raise ValueError(
            f"{points} training point(s) cannot determine {functions} basis functions. Use at "
            f"least {functions} points, and preferably ten times as many, or a smaller basis."
        )
    design_and_its_copy = 2 * functions
    per_point = design_and_its_copy + sum(bound.sizes) + FLOATS_PER_DECISION
    check_memory(
        per_point * points + problem.steps * np.prod(bound.sizes),
        f"A regression of {points:,} points on {functions:,} functions",
        "Use fewer points or a smaller basis.",
    )
    return bound


def check_basis(basis: object) -> None:
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be Polynomials, Hypercubes or Functions, got {basis!r}.")
