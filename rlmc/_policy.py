"""A policy: the controls that maximise reward + a fitted continuation value."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rlmc._decision import SLACK, Ahead, Choice, choose
from rlmc._families import Custom, Family
from rlmc._grid import Grid
from rlmc._problem import Problem
from rlmc._processes import Autoregression, Law, simulate
from rlmc._results import AccuracyWarning
from rlmc.support.checks import Array, count, finite
from rlmc.support.printed import Printed
from rlmc.support.streams import PROBE, stream


@dataclass(frozen=True, eq=False)
class Continuation:
    """What a solver fits: for each step a table (..., J, K) over the products of `families`.

    With `later`, table n is the value function at step n + 1, and the continuation value is its
    conditional expectation. Otherwise it is the continuation value itself. A third family, of
    the control, marks control randomisation, whose inventory is the current one.
    """

    problem: Problem
    families: tuple[Family, ...]  # of the factors, the inventory and perhaps the control
    tables: Array
    later: bool

    def law(self, step: int) -> Law:
        assert isinstance(self.problem.process, Autoregression)
        return self.problem.process._law(step)

    @cached_property
    def has_martingale(self) -> bool:
        """Whether the fitted value minus its conditional expectation has a mean of exactly 0."""
        steps, factors = range(self.problem.steps), self.families[0]
        exact = self.later and all(factors.closed_form(self.law(n)) for n in steps)
        return exact and (not isinstance(factors, Custom) or self._expectations_hold())

    def _expectations_hold(self) -> bool:
        """Test a user's closed forms by simulation: a wrong one would bias values and bounds."""
        steps, rng = self.problem.steps, stream(0, PROBE)
        x = simulate(self.problem.process, steps, max(100_000 // steps, 100), rng)
        pairs = [
            (self.families[0].values(n + 1, x[n + 1]), self.expected(n, x[n])) for n in range(steps)
        ]
        values, expected = np.concatenate(pairs, axis=2)
        surprise = values - expected
        error = surprise.std(axis=1) / np.sqrt(surprise.shape[1])
        noise = 6 * error + 1e-9 * np.abs(values).max(axis=1)
        wrong = np.flatnonzero(np.abs(surprise.mean(axis=1)) > noise)
        if len(wrong):
            warnings.warn(
                f"The basis's expected() disagrees with simulation for function(s) {wrong}, so its "
                "martingale is not used. Correct it, or leave it out to use quadrature.",
                AccuracyWarning,
                stacklevel=2,
            )
        return not len(wrong)

    def inventory_family(self, step: int) -> Family:
        family = self.families[1]
        if self.problem.band is not None and isinstance(family, Grid):
            return family.within(self.problem._limits[step])
        return family

    def ahead(self, step: int, x: Array, inventory: Any = None, expected: Any = None) -> Ahead:
        """The continuation value at x (M, p); `expected` saves computing `expected(step, x)`."""
        table, factors = self.tables[step], self.families[0]
        if expected is not None:
            return Ahead(self.inventory_family(step + 1), table @ expected)
        if len(self.families) == 2:
            w = factors.weigh(table, step, x, self.law(step) if self.later else None)
            return Ahead(self.inventory_family(step + 1), w)
        w = factors.weigh(table.reshape(-1, table.shape[-1]), step, x).reshape(*table.shape[:2], -1)
        held = self.families[1].values(step, inventory)
        return Ahead(self.families[2], np.einsum("ujm,jm->um", w, held), of_control=True)

    def choose(self, step: int, x: Array, inventory: Array, expected: Any = None) -> Choice:
        """Decide at x (M, p) and inventory (M, q). The choice has one level."""
        ahead = self.ahead(step, x, inventory, expected)
        return choose(self.problem, step, x, inventory[None], ahead)

    def batches(self, size: int) -> list[slice]:
        """Split `size` states so that their weights (J, M) stay in the processor's cache."""
        most = max(2**20 // self.tables.shape[-2], 64)
        return [slice(start, start + most) for start in range(0, size, most)]

    def expected(self, step: int, x: Array) -> Array:
        """The conditional expectations (K, M) of the factor functions at the next step."""
        return self.families[0].expected(step, x, self.law(step))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(Printed):
    """A fitted policy. `solve` and `load` make one.

    Attributes:
        problem: the problem it was fitted to.
        solver: the solver and its settings, as text.
        seed: the seed of the fit.
        seconds: the time that the fit took.
        decisions: how many maximisations over the control the fit made.
        broken: with backward paths, the share of paths that broke at a step; else None.
    """

    problem: Problem
    solver: str
    seed: int
    seconds: float
    decisions: int
    broken: float | None
    _fit: Continuation
    _region: Array | None  # (steps, 2, p): the box of the training points' factors
    _basis: Any = field(default=None)  # a user's functions, which a file cannot hold

    def decide(self, step: int, factors: ArrayLike, inventory: ArrayLike) -> Array:
        """Return the controls (M, q') at `step`, from 0, for factors (M, p), inventory (M, q)."""
        return self._ask("control", step, factors, inventory)

    def estimate(self, step: int = 0, factors: Any = None, inventory: Any = None) -> Array:
        """Return the solver's own opinion (M,) of the value at some states, by default the start.

        It carries the bias of the fit. What the policy earns is measured by `evaluate`.
        """
        factors = [self.problem.process.start] if factors is None else factors
        inventory = [self.problem.start_inventory] if inventory is None else inventory
        return self._ask("value", step, factors, inventory)

    def _ask(self, what: str, step: int, factors: ArrayLike, inventory: ArrayLike) -> Array:
        problem = self.problem
        if (step := count("step", step, 0)) >= problem.steps:
            raise ValueError(f"step counts from 0 and must be below {problem.steps}, got {step}.")
        x = _states("factors", factors, len(problem.process.start))
        held = _states("inventory", inventory, len(problem.capacity))
        if len(x) != len(held) and 1 not in (len(x), len(held)):
            raise ValueError(f"factors has {len(x)} rows and inventory {len(held)}; match them.")
        outside = (np.abs(held / problem.capacity - 0.5) > 0.5 + SLACK).any(axis=1)
        if outside.any():
            raise ValueError(
                f"inventory must lie between 0 and {problem.capacity}, got {held[outside][0]}."
            )
        size = len(held) if len(x) == 1 else len(x)
        if size == 0:
            return np.empty((0, len(problem.controls.names)) if what == "control" else 0)
        x, held = (np.broadcast_to(a, (size, a.shape[1])).copy() for a in (x, held))
        choices = (self._fit.choose(step, x[b], held[b]) for b in self._fit.batches(size))
        return np.concatenate([getattr(choice, what)[0] for choice in choices])

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("policy for", repr(self.problem)),
            ("solver", f"{self.solver}, seed {self.seed}"),
            ("fit", f"{self.decisions:,} decisions in {self.seconds:.3g} s"),
        ]


def _states(name: str, given: ArrayLike, width: int) -> Array:
    array = finite(name, given)
    if array.ndim < 2 and (width == 1 or array.size == width):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(f"{name} must have shape (states, {width}), got {array.shape}.")
    return array


def check_policy(policy: Any) -> None:
    if not isinstance(policy, Policy):
        raise TypeError(f"Expected a policy, got {policy!r}. Make one with rlmc.solve(problem).")
