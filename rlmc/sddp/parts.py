"""What a linear problem is written with: inventories, flows, constraints and final worths."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rlmc.support.arrays import Array

# A number, one for each step, or a function of (step, factors (M, p)) that returns (M,).
Given = ArrayLike | Callable[[int, Array], ArrayLike]


@dataclass(frozen=True)
class Inventory:
    """A store, for which  next = retained × held + inflow + what the flows move.

    Args:
        inflow: a number, one for each step, or a function of (step, factors).
        retained: the share that outlasts a step: a number, or one for each step.
        minimum, maximum: limits on what it holds after each step, in the same two forms.
    """

    capacity: float
    _: KW_ONLY
    start: float = 0.0
    inflow: Given = 0.0
    retained: ArrayLike = 1.0
    minimum: ArrayLike = 0.0
    maximum: ArrayLike = np.inf


@dataclass(frozen=True)
class Flow:
    """An amount that is decided in each step. It earns price × amount, or price × curve(amount).

    Args:
        moves: what one unit adds to each inventory that it touches, by name.
        price, low, high: each a number, one for each step, or a function of (step, factors).
            A cost is a negative price.
        curve: rows of (amount, output), joined by lines whose slopes must not rise. Its ends also
            limit the amount.
        excludes: the name of a flow that cannot run in the same step, as selling excludes buying.
    """

    moves: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    price: Given = 0.0
    low: Given = 0.0
    high: Given = np.inf
    curve: ArrayLike | None = None
    excludes: str | None = None


@dataclass(frozen=True)
class Constraint:
    """low <= Σ coefficient × term <= high, in every step.

    Args:
        terms: the coefficients by name: of flows, and of inventories as the step begins.
        low, high: each a number, one for each step, or a function of (step, factors).
        equals: sets both.
    """

    terms: Mapping[str, float]
    _: KW_ONLY
    low: Given = -np.inf
    high: Given = np.inf
    equals: Given | None = None


@dataclass(frozen=True)
class Worth:
    """A terminal reward: price × amount, or price × curve(amount).

    Args:
        terms: the coefficients, by name, of the final inventories that make up the amount.
        price: a number, or a function of (step, factors).
        curve: as for a `Flow`. It must span every amount that the inventories can make.
    """

    terms: Mapping[str, float]
    _: KW_ONLY
    price: Given = 1.0
    curve: ArrayLike | None = None
