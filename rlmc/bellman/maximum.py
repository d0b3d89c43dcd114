"""The maximum in the Bellman equation, for a continuation value that is given in a basis.

This is the maximum in the paper's Algorithm 3. For its arbitrage problem, with finite controls and
a value that is quadratic in the inventory, the calls below `maximise` are:

    kinds.maximiser_for      picks `FiniteSet`, the maximiser for finite controls
    ExactMaximiser.choose    calls the problem's reward and transition for each candidate control
    FiniteSet.best           picks the loop that suits the basis
    quadratic.best           runs `_best_candidate`, which adds the continuation value to each
                             reward, and keeps the largest sum that is admissible

`Maximiser.totals` computes the same sums in plain NumPy, for any basis.
"""

import numpy as np

from rlmc.bases.basis import ProductBasis
from rlmc.bellman.choice import Choice, Continuation
from rlmc.bellman.kinds import maximiser_for
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array


def maximise(
    problem: Problem,
    step: int,
    factors: Array,
    inventory: Array,
    basis: ProductBasis,
    weights: Array,
) -> Choice:
    """Maximise reward + continuation value over the admissible controls u, at each of M states.

    At state m, with factors x and inventory i, the objective is

        reward(step, x, i, u) + Σⱼ weights[j, m] ψⱼ(transition(step, i, u)).

    Finite controls are all tried. One linear control of one inventory is maximised exactly if the ψ
    are piecewise linear, or are quadratic and the problem has no holes. So are two linear controls
    of two inventories, if the ψ are quadratic or a grid's. Most other cases are searched.

    Args:
        factors, inventory: the states x (M, p) and i (M, q).
        basis: supplies the ψ, which are its J functions of the inventory.
        weights: (J, M). Under regress-later, weights[j, m] = Σₖ α[j, k] E[φₖ(Xₙ₊₁) | Xₙ = x].

    Returns:
        A record whose `value` (M,) is the maximum and whose `control` (M, q') attains it. It also
        has that control's `reward` (M,), and the next inventory (M, q) as `after`.
    """
    _check_arguments(problem, step, factors, inventory, basis, weights)
    states = States(step, np.asarray(factors, float), np.asarray(inventory, float))
    continuation = Continuation.by_state(basis.of_inventory, np.asarray(weights, float))
    return maximiser_for(problem).choose(states, continuation)


def _check_arguments(
    problem: Problem,
    step: int,
    factors: Array,
    inventory: Array,
    basis: ProductBasis,
    weights: Array,
) -> None:
    """Refuse what the compiled loops would miss: they check no index, and pass over a NaN."""
    if not isinstance(basis, ProductBasis):
        raise TypeError(
            f"basis must be a ProductBasis, got {basis!r:.80}. Make one with "
            "basis.scaled_to(problem, x)."
        )
    size = len(factors)
    shapes = np.shape(factors), np.shape(inventory), np.shape(weights)
    wanted = (
        (size, len(problem.process.start)),
        (size, len(problem.capacity)),
        (basis.sizes[1], size),
    )
    if shapes != wanted:
        raise ValueError(
            f"factors, inventory and weights must have the shapes {wanted}, got {shapes}."
        )
    if not 0 <= step < problem.steps:
        raise ValueError(f"step must be from 0 to {problem.steps - 1}, got {step}.")
    if not np.isfinite(np.sum(weights)):
        raise ValueError(
            f"The weights at step {step} hold NaN or infinity. Look for an overflow in the rewards "
            "or in the regression."
        )
    by_store = zip(np.transpose(inventory), problem.capacity, problem.slack, strict=True)
    for held, capacity, slack in by_store:
        if size and not -slack <= held.min() <= held.max() <= capacity + slack:
            raise ValueError(
                f"inventory must lie between 0 and its capacity of {capacity:g}, but it runs from "
                f"{held.min():g} to {held.max():g}."
            )
