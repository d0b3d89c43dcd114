"""The maximum in the Bellman equation, for a continuation value that is given in a basis."""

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
    """At each of M states, find the admissible control u that maximises

        reward(step, x, i, u) + Σⱼ weights[j, m] ψⱼ(transition(step, i, u)).

    Finite controls are all tried. Linear controls are maximised exactly where ψ is a quadratic or
    piecewise linear, and any other continuous control is searched.

    Args:
        factors, inventory: the states x (M, p) and i (M, q).
        basis: its functions of the inventory are the ψ.
        weights: (J, M). Under regress-later, they are the coefficients times the conditional
            expectations of the functions of the factors.

    Returns:
        A record whose `value` (M,) is the maximum and whose `control` (M, q') attains it. It also
        has that control's `reward` (M,), and the next inventory (M, q) as `after`.
    """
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
    states = States(step, np.asarray(factors, float), np.asarray(inventory, float))
    continuation = Continuation.by_state(basis.of_inventory, np.asarray(weights, float))
    return maximiser_for(problem).choose(states, continuation)
