"""Regression bases: (functions of the factors) × (of the inventory) × (of the control), masked.

A solver binds a basis to its training points, which fixes scales and cuts.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rlmc._families import Boxes, Custom, Family, Monomials, exponents
from rlmc._problem import Problem
from rlmc.support.checks import Array, count, hint, room_for, settle


class Variables(NamedTuple):
    """One group of regressors, with a typical location and size for each."""

    names: Sequence[str]
    centre: Array
    scale: Array


class Bound(NamedTuple):
    """A family per group, and for each basis function its index in each family."""

    families: tuple[Family, ...]
    terms: Any  # (functions, groups)
    sizes: tuple[int, ...]


def bind(basis: "Basis", problem: Problem, x: Array, groups: int, controls: Any = None) -> Bound:
    """Bind to factor paths x (steps + 1, M, p); `groups` counts factors, inventory, control."""

    def described(names: Sequence[str], sample: Array) -> Variables:
        rows = sample[:: -(-len(sample) // 16), :256].reshape(-1, len(names))
        centre, spread = rows.mean(axis=0), rows.std(axis=0)
        return Variables(names, centre, np.where(spread > 1e-12 * np.abs(centre), spread, 1.0))

    half = problem.capacity / 2
    variables = [
        described(problem.process.names, x),
        Variables(problem.inventory_names, half, half),
    ]
    if groups == 3:
        variables.append(described(problem.controls.names, controls))
    bound = basis._bind(variables[:groups], x)
    if (needed := len(bound.terms)) > x.shape[1]:
        raise ValueError(
            f"{x.shape[1]} training point(s) cannot determine {needed} basis functions. Use at "
            f"least {needed} points, and preferably ten times as many, or a smaller basis."
        )
    room_for(
        (2 * needed + sum(bound.sizes) + 40) * x.shape[1] + problem.steps * np.prod(bound.sizes),
        f"A regression of {x.shape[1]:,} points on {needed:,} functions",
        "Use fewer points or a smaller basis.",
    )
    return bound


@dataclass(frozen=True)
class Polynomials:
    """Monomials: those listed in `terms`, or else all up to the total `degree`.

    `terms` reads like "1 x i x*i x^2 x^2*i". The variables are the problem's names, or x, i and u
    for factor, inventory and control, numbered x1, x2, ... where there are several.
    """

    terms: str | None = None
    _: KW_ONLY
    degree: int = 2

    def __post_init__(self) -> None:
        settle(self, degree=count("degree", self.degree, 0))
        if self.terms is not None and not (isinstance(self.terms, str) and self.terms.strip()):
            raise TypeError(
                f"terms must be text such as '1 x i x*i', got {self.terms!r}. For all terms up to "
                "a degree, write Polynomials(degree=...)."
            )

    def _powers(self, variables: list[Variables]) -> list[tuple[int, ...]]:
        names = [name for group in variables for name in group.names]
        if self.terms is None:
            return exponents(len(names), self.degree)
        column = {}
        for stem, group in zip("xiu", variables, strict=False):
            for d, name in enumerate(group.names):
                column[stem if len(group.names) == 1 else f"{stem}{d + 1}"] = names.index(name)
        column |= {name: d for d, name in enumerate(names)}
        found = []
        for term in (
            re.sub(r"\s*([*^])\s*", r"\1", self.terms.replace("**", "^")).replace(",", " ").split()
        ):
            powers = [0] * len(names)
            for part in term.split("*") if term != "1" else ():
                name, _, power = part.partition("^")
                if name not in column or not (power or "1").isdigit():
                    raise ValueError(
                        f"Cannot read the term {term!r}. This solver regresses on "
                        f"{', '.join(column)}; join them with * and ^.{hint(name, list(column))}"
                    )
                powers[column[name]] += int(power or 1)
            found.append(tuple(powers))
        return list(dict.fromkeys(found))

    def _bind(self, variables: list[Variables], x: Array) -> Bound:
        listed = self._powers(variables)
        powers, known = np.array(listed), set(listed)
        # Centring a variable changes the span unless each term's lower powers are there too.
        centred = [
            all(tuple(row - step) in known for row in powers[powers @ step > 0].tolist())
            for step in np.eye(powers.shape[1], dtype=int)
        ]
        families: list[Monomials] = []
        terms, start = [], 0
        for group in variables:
            own = slice(start, start := start + len(group.names))
            wanted = [tuple(row) for row in powers[:, own].tolist()]
            divisors = {d for row in wanted for d in product(*(range(n + 1) for n in row))}
            if families:  # the exact decision kernels expect the whole quadratic
                divisors.update(exponents(len(group.names), 2))
            order = sorted(divisors, key=lambda row: (sum(row), [-n for n in row]))
            scale = np.where(centred[own], group.scale, np.hypot(group.centre, group.scale))
            families.append(Monomials(np.array(order), group.centre * centred[own], scale))
            terms.append([order.index(row) for row in wanted])
        sizes = tuple(len(family.powers) for family in families)
        return Bound(tuple(families), np.column_stack(terms), sizes)


@dataclass(frozen=True)
class Hypercubes:
    """Affine pieces on boxes (the paper's section 4.2).

    Each factor is cut at its quantiles, anew at every step, into `factor_cells` cells. Each
    inventory is cut into `inventory_cells` equal ones; grid discretisation has its levels
    instead. Control randomisation adds a quadratic in the control on each box.
    """

    factor_cells: int = 4
    inventory_cells: int = 4

    def __post_init__(self) -> None:
        settle(self, **{name: count(name, value) for name, value in vars(self).items()})

    def _bind(self, variables: list[Variables], x: Array) -> Bound:
        cells = (self.factor_cells, self.inventory_cells)
        boxes = np.prod([float(n) ** len(v.names) for n, v in zip(cells, variables, strict=False)])
        if boxes > x.shape[1]:
            raise ValueError(
                f"{x.shape[1]} training point(s) cannot fill {boxes:,.0f} boxes of basis "
                "functions. Use more points or fewer cells."
            )
        cuts = np.quantile(x, np.arange(1, cells[0]) / cells[0], axis=1).transpose(1, 2, 0)
        families: list[Any] = [Boxes(cuts.copy(), *variables[0][1:])]
        if len(variables) > 1:
            cuts = np.outer(2 * variables[1].scale, np.arange(1, cells[1]) / cells[1])
            families.append(Boxes(cuts[None], *variables[1][1:]))
        degrees = [family.degrees for family in families]
        if len(variables) > 2:
            families.append(Monomials.quadratic(*variables[2][1:]))
            degrees.append(families[2].powers.any(axis=1))
        mask = np.array(sum(np.ix_(*(d.astype(int) for d in degrees)))) <= 1
        return Bound(tuple(families), np.argwhere(mask), mask.shape)


@dataclass(frozen=True, eq=False)
class Functions:
    """Your own basis: products of functions of the factors and functions of the inventory.

    Each function returns an array (M, functions), or a list with an array or number per function.

    Args:
        factors: (step, factors) -> the functions of the factors.
        inventory: (inventory) -> the functions of the inventory. The default is 1, i, i², and
            for two inventories 1, i1, i2, i1², i1·i2, i2².
        expected: (step, factors) -> the expectation of `factors(step + 1, X')`. By default it
            is taken by Gauss-Hermite quadrature, which suits smooth functions.
        mask: which products to use, (factor functions, inventory functions); all by default.
        nodes: quadrature nodes per factor; by default 32 for one factor, fewer for more.

    Control randomisation multiplies each product by a quadratic in the control.
    """

    factors: Callable[[int, Array], Any]
    inventory: Callable[[Array], Any] | None = None
    _: KW_ONLY
    expected: Callable[[int, Array], Any] | None = None
    mask: ArrayLike | None = None
    nodes: int | None = None
    # The name under which rlmc.models makes this basis from a problem.
    _recipe: str | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("factors", "inventory", "expected"):
            given = getattr(self, name)
            if not callable(given) and (given is not None or name == "factors"):
                raise TypeError(
                    f"{name} must be one function that returns them all, got {given!r}."
                )
        if self.nodes is not None:
            settle(self, nodes=count("nodes", self.nodes))

    def __repr__(self) -> str:
        return f"Functions({self._recipe or getattr(self.factors, '__name__', '...')})"

    def _custom(self) -> list[Custom | None]:
        """The families that are the user's code, by group."""
        given = self.inventory
        return [
            Custom("factors", self.factors, self.expected, self.nodes),
            given and Custom("inventory", lambda _, inventory: given(inventory)),
            None,
        ]

    def _bind(self, variables: list[Variables], x: Array) -> Bound:
        if len(variables) == 1 and (self.inventory is not None or self.mask is not None):
            raise ValueError(
                "Grid discretisation regresses on the factors alone. Leave out the basis's "
                "inventory and mask."
            )
        families = tuple(
            custom or Monomials.quadratic(0 * group.centre, group.scale)
            for custom, group in zip(self._custom(), variables, strict=False)
        )
        samples = [x[1, :5], *(group.centre[None] for group in variables[1:])]
        sizes = tuple(len(f.values(1, s)) for f, s in zip(families, samples, strict=True))
        if self.expected and (found := len(families[0].expected(0, x[0, :5], None))) != sizes[0]:  # type: ignore[arg-type]
            raise ValueError(f"expected() returns {found} function(s), but factors() {sizes[0]}.")
        mask = np.ones(sizes[:2], bool) if self.mask is None else np.asarray(self.mask, bool)
        if mask.shape != sizes[:2] or not mask.any():
            raise ValueError(
                f"mask must have shape {sizes[:2]} and select something, got shape {mask.shape}."
            )
        mask = np.broadcast_to(mask[..., None], sizes) if len(sizes) == 3 else mask
        return Bound(families, np.argwhere(mask), sizes)


Basis = Polynomials | Hypercubes | Functions


def check_basis(basis: Any) -> None:
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be Polynomials, Hypercubes or Functions, got {basis!r}.")
