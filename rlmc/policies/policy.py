"""A policy: a decision rule, with a record of how it was fitted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rlmc.bases.own_functions import Functions
from rlmc.bellman.choice import Choice
from rlmc.bellman.landing import controls_that_land
from rlmc.policies.base import Rule
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.checks import count, finite
from rlmc.support.printed import Printed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(Printed):
    """A fitted policy. `solve` and `load` make one.

    Attributes:
        problem: the problem it was fitted to.
        solver: the solver and its settings, as text.
        seed: the seed of the fit.
        seconds: the time that the fit took, without compiling or loading the kernels.
        decisions: how many maximisations over the control the fit made, not counting SDDP's forward
            passes or the default solver's pilot fit.
        broken: with backward paths, the mean share of paths that had no predecessor at a step.
            Otherwise None.
        rule: the fitted decision rule.
        region: (steps, 2, p), the lowest and highest training value of each factor, or None.
        basis: the solver's basis if it was your own functions, which a file cannot hold.
    """

    problem: Problem
    solver: str
    seed: int
    seconds: float
    decisions: int
    broken: float | None
    rule: Rule
    region: Array | None = None
    basis: Functions | None = None

    def decide(self, step: int, factors: ArrayLike, inventory: ArrayLike) -> Array:
        """Return the controls (M, q') for factors (M, p) and inventories (M, q) at `step`.

        Steps count from 0. A single row of either array is repeated to match the other.
        """
        none = np.empty((0, len(self.problem.controls.names)))
        choices = self._choices(step, factors, inventory)
        return np.concatenate([none, *map(self._control, choices)])

    def estimate(
        self, step: int = 0, factors: ArrayLike | None = None, inventory: ArrayLike | None = None
    ) -> Array:
        """Return the fitted value function (M,) at some states, by default at the start.

        It is an in-sample estimate, and may be biased either way. `evaluate` measures what the
        policy really earns. It is NaN if the rule fits no value, as with a `DirectRule`.
        """
        factors = [self.problem.process.start] if factors is None else factors
        inventory = [self.problem.start_inventory] if inventory is None else inventory
        return np.concatenate([[], *(c.value for c in self._choices(step, factors, inventory))])

    def water_values(self, step: int, factors: ArrayLike, inventory: ArrayLike) -> Array:
        """Return the marginal value of each inventory, the slope of `estimate`: (M, q)."""
        states = _checked_states(self.problem, step, factors, inventory)
        return self.rule.water_values(states) if len(states.factors) else states.inventory

    def _control(self, choice: Choice) -> Array:
        if choice.aims is None:
            return choice.control
        return controls_that_land(self.problem, choice.states, choice.control, choice.after)

    def _choices(self, step: int, factors: ArrayLike, inventory: ArrayLike) -> list[Choice]:
        states = _checked_states(self.problem, step, factors, inventory)
        return [self.rule.choose(states.take(b)) for b in self.rule.batches(len(states.factors))]

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("policy for", repr(self.problem)),
            ("solver", f"{self.solver}, seed {self.seed}"),
            ("fit", f"{self.decisions:,} decisions in {self.seconds:.3g} s"),
        ]


def _checked_states(
    problem: Problem, step: int, factors: ArrayLike, inventory: ArrayLike
) -> States:
    if (step := count("step", step, 0)) >= problem.steps:
        raise ValueError(f"step counts from 0 and must be below {problem.steps}, got {step}.")
    x = _as_rows("factors", factors, len(problem.process.start))
    held = _as_rows("inventory", inventory, len(problem.capacity))
    if len(x) != len(held) and 1 not in (len(x), len(held)):
        raise ValueError(f"factors has {len(x)} rows and inventory {len(held)}; match them.")
    outside = ((held < -problem.slack) | (held > problem.capacity + problem.slack)).any(axis=1)
    if outside.any():
        raise ValueError(
            f"inventory must lie between 0 and {problem.capacity}, got {held[outside][0]}."
        )
    size = len(held) if len(x) == 1 else len(x)
    return States(step, *(np.broadcast_to(a, (size, a.shape[1])).copy() for a in (x, held)))


def _as_rows(name: str, given: ArrayLike, width: int) -> Array:
    array = finite(name, given)
    if array.ndim < 2 and (width == 1 or array.size == width):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(f"{name} must have shape (states, {width}), got {array.shape}.")
    return array


def check_policy(policy: object) -> None:
    if not isinstance(policy, Policy):
        raise TypeError(f"Expected a policy, got {policy!r}. Make one with rlmc.solve(problem).")
