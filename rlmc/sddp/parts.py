"""The parts of a `LinearProblem`: inventories, flows, constraints and terminal rewards."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rlmc.support.arrays import Array

# A number, one number for each step, or a function of (step, factors (M, p)) that returns (M,).
Parameter = ArrayLike | Callable[[int, Array], ArrayLike]


@dataclass(frozen=True)
class Inventory:
    """A state variable of a `LinearProblem`, such as a reservoir's contents. In each step,

        next inventory = retained × inventory + inflow + what the flows move.

    Args:
        capacity: the most that it can ever hold.
        start: what it holds before the first step.
        inflow: a number, one number for each step, or a function of (step, factors).
        retained: the share of the inventory that is not lost during a step: a number, or one
            number for each step.
        minimum, maximum: limits on the inventory after each step. Each is a number, or one number
            for each step.
    """

    capacity: float
    _: KW_ONLY
    start: float = 0.0
    inflow: Parameter = 0.0
    retained: ArrayLike = 1.0
    minimum: ArrayLike = 0.0
    maximum: ArrayLike = np.inf


@dataclass(frozen=True)
class Flow:
    """A decision variable of a `LinearProblem`: an amount that is chosen in each step.

    It earns price × amount or, if it has a curve, price × curve(amount).

    Args:
        moves: what one unit of the flow adds to each inventory, by the inventory's name.
        price: a number, one number for each step, or a function of (step, factors). A cost is a
            negative price.
        low, high: the limits on the amount, in the same three forms.
        curve: a concave piecewise-linear function, as rows of (amount, output). The amount must
            also lie between those of the first and the last row.
        excludes: the name of a flow that cannot run in the same step, as selling excludes buying.
    """

    moves: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    price: Parameter = 0.0
    low: Parameter = 0.0
    high: Parameter = np.inf
    curve: ArrayLike | None = None
    excludes: str | None = None


@dataclass(frozen=True)
class Constraint:
    """A linear constraint that holds in every step:  low <= Σ coefficient × term <= high.

    Args:
        terms: the coefficients, by the name of a flow or of an inventory. An inventory counts at
            its level as the step begins.
        low, high: each a number, one number for each step, or a function of (step, factors).
        equals: the right-hand side of an equality, in place of `low` and `high`.
    """

    terms: Mapping[str, float]
    _: KW_ONLY
    low: Parameter = -np.inf
    high: Parameter = np.inf
    equals: Parameter | None = None


@dataclass(frozen=True)
class Worth:
    """A terminal reward, or salvage value, on a weighted sum of the final inventories.

    It earns price × sum or, if it has a curve, price × curve(sum).

    Args:
        terms: the weights of the sum, by the name of an inventory.
        price: a number, or a function of (step, factors).
        curve: as for a `Flow`. It must span every sum that the inventories can make.
    """

    terms: Mapping[str, float]
    _: KW_ONLY
    price: Parameter = 1.0
    curve: ArrayLike | None = None
