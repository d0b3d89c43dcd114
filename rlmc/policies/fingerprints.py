"""Tells whether a saved policy is being loaded with the problem and basis that it was fitted to.

A file holds no code. It holds some sample states instead, with what the problem's functions, its
process and any basis functions of the user's gave there. These arrays are its *fingerprint*.
"""

from collections.abc import Sequence

import numpy as np

from rlmc.bases.family import Family
from rlmc.problems.dynamics import StateBatch
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ARITHMETIC, ROUNDING

# Sample states at each probed step. Two lie at the inventory's limits, and the others are random.
PROBE_POINTS = 5
OF_THE_STATES = ("steps", "factors", "inventory")


def fingerprint(problem: Problem, own_families: Sequence[Family]) -> dict[str, Array]:
    """Return the sample states and the functions' results there, by name."""
    steps, factors, inventory = problem.probe(PROBE_POINTS)
    sample = {"steps": steps.ravel(), "factors": factors[:, None], "inventory": inventory[:, None]}
    return sample | _results_at(_states_of(sample), problem, own_families)


def first_difference(
    saved: dict[str, Array], problem: Problem, own_families: Sequence[Family]
) -> str | None:
    """Return the name of the first part that differs from the `saved` fingerprint, or None.

    The name is one that a user would know, such as "rewards".
    """
    states = _states_of(saved)
    sizes = states.step.max() + 1, states.factors.shape[-1], states.inventory.shape[-1]
    if sizes != (problem.steps, len(problem.process.start), len(problem.capacity)):
        return "steps or dimensions"
    results = _results_at(states, problem, own_families)
    for name, then in saved.items():
        if name not in OF_THE_STATES and not (name in results and _agree(then, results[name])):
            return name.rstrip("01")  # the number of a family means nothing to a user
    return None


def _states_of(sample: dict[str, Array]) -> StateBatch:
    """Return the sample states, which the file format gives the axes (steps, 1, points)."""
    return StateBatch(sample["steps"].reshape(-1, 1, 1), sample["factors"], sample["inventory"])


def _results_at(
    states: StateBatch, problem: Problem, own_families: Sequence[Family]
) -> dict[str, Array]:
    steps = states.step.ravel().tolist()
    results = {
        "capacities": problem.capacity,
        "limits": np.stack([problem.lowest, problem.highest], axis=1),
        **problem.fingerprint(states),
        "terminal rewards": problem.dynamics.terminal_reward(states.factors, states.inventory),
    }
    if (of_process := problem.process.fingerprint(problem.steps, steps)) is not None:
        results["processes"] = of_process
    at_last_step = states.factors[-1, 0], states.inventory[-1, 0]
    for n, (family, points) in enumerate(zip(own_families, at_last_step, strict=False)):
        results[f"basis functions{n}"] = family.values(steps[-1], points)
    return results


def _agree(saved: Array, found: Array) -> bool:
    size = np.abs(saved[np.isfinite(saved)]).max(initial=0.0)
    same_shape = saved.shape == found.shape
    return same_shape and np.allclose(saved, found, rtol=ROUNDING, atol=ARITHMETIC * size)
