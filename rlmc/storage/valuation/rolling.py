"""The rolling intrinsic value: at each step, plan anew at the forward curve as it then stands.

Each plan is a dynamic programme on the solver's grid, made for all paths at once. That costs the
square of the steps, so a long contract is planned anew only every few steps.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from math import ceil
from typing import NamedTuple

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bellman.choice import Choice, Continuation, Position
from rlmc.bellman.grid_bellman import grid_at
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.levels import default_grid
from rlmc.bellman.maximiser import ExactMaximiser
from rlmc.bellman.stencils import Stencils
from rlmc.policies.base import Rule
from rlmc.policies.policy import Policy
from rlmc.problems.dynamics import States
from rlmc.storage.model.contract import Contract
from rlmc.storage.model.prices import FactorPrices
from rlmc.support.arrays import Array
from rlmc.support.threads import on_all_cores, serial_blas
from rlmc.valuation.evaluation import first_paths, run_on
from rlmc.valuation.martingales import penalty
from rlmc.valuation.results import Estimate, Evaluation

# Few paths are enough, because they are the value's own and only the difference is measured.
PATHS = 100
# The comparisons that planning may take for each step of the contract: a few seconds for a year.
WORK_PER_STEP = 4.5e7
# One step of one plan costs as much as this many comparisons before it makes any.
FIXED_WORK = 5e4


class RollingIntrinsic(NamedTuple):
    value: float
    stderr: float
    every: int  # the steps between plans


class PlannedStep(NamedTuple):
    """What a plan says of one step."""

    prices: Array  # (paths,): the forward when the plan was made
    continuation: Array  # (levels, paths)


@serial_blas
def rolling_intrinsic(
    contract: Contract, policy: Policy, lower: Evaluation
) -> RollingIntrinsic | None:
    """On the first paths of `lower`, the policy's value. Given paths have no forward curves."""
    prices = contract.prices
    if not isinstance(prices, FactorPrices):
        return None
    if not prices.random:
        return RollingIntrinsic(contract.intrinsic.value, 0.0, every=1)
    paths = len(lower.samples)
    x = first_paths(contract.problem, paths, lower.seed, min(PATHS, paths))
    rule, martingale = RollingRule(contract, prices, x), penalty(policy, True)
    ours, theirs = (run_on(x, one, martingale) for one in (replace(policy, rule=rule), policy))
    difference = Estimate(samples=ours - theirs, seed=lower.seed)
    value, stderr = lower.value + difference.value, np.hypot(lower.stderr, difference.stderr)
    return RollingIntrinsic(value, float(stderr), rule.every)


class RollingRule(Rule):
    """For the paths x (steps + 1, M, p) alone, which it must be run on once, in order."""

    def __init__(self, contract: Contract, prices: FactorPrices, x: Array) -> None:
        self.problem, self._contract, self._prices, self._x = contract.problem, contract, prices, x
        maximiser, steps = maximiser_for(self.problem), self.problem.steps
        assert isinstance(maximiser, ExactMaximiser)
        self._maximiser, grid = maximiser, default_grid(self.problem)
        self._grids = [grid_at(self.problem, grid, step) for step in range(steps + 1)]
        store = contract.store
        self._largest = (
            max(store.buying.caps.max(), (store.selling.caps + store.obliged).max()) or 1
        )
        self._steps = list(self._prepared_steps())
        work = sum(step * (each.work + FIXED_WORK) for step, each in enumerate(self._steps))
        self.every = ceil(work / (WORK_PER_STEP * steps)) or 1
        self._plans = chain.from_iterable(on_all_cores(self._plan, range(0, steps, self.every)))

    def choose(self, states: States) -> Choice:
        prices, later = next(self._plans)
        step, candidates = states.step, self.problem.dynamics.candidates(states)
        as_planned = self._contract.store.margins(step, prices).cash(candidates.controls[..., 0])
        continuation = Continuation.by_state(self._grids[step + 1], later)
        best = self._maximiser.best(states, candidates._replace(rewards=as_planned), continuation)
        return self._maximiser.checked_choice(states, candidates, best)

    def _plan(self, first: int) -> list[PlannedStep]:
        """Made as step `first` begins, for the steps until the next plan."""
        contract, steps = self._contract, self.problem.steps
        curves = self._prices.curves(first, self._x[first])
        paid, received = contract.store.margins(np.arange(first, steps)[:, None], curves[:-1])
        menus = self._largest * np.stack([received, 0 * paid, -paid], axis=1)[:, :, None]
        later, kept = self._grids[-1].nodes[:, :1] * contract.left_over(curves[-1]), []
        for step in reversed(range(first, steps)):
            if step < first + self.every:
                kept.append(PlannedStep(curves[step - first], later))
            if step > first:
                later = self._steps[step].maximise(menus[step - first], later)
        return kept[::-1]

    def _prepared_steps(self) -> Iterator[Stencils]:
        """Steps with the same terms share one."""
        known: dict[tuple[bytes, ...], Stencils] = {}
        for step, (levels, ahead) in enumerate(zip(self._grids, self._grids[1:], strict=False)):
            states = States(step, self.problem.process.start[None], levels.nodes)
            controls, moves, _ = self.problem.dynamics.candidates(states)
            parts = controls, moves, levels.knots, ahead.knots, ahead.holes
            if (key := tuple(part.tobytes() for part in parts)) not in known:
                known[key] = self._prepared(levels, controls, moves, ahead)
            yield known[key]

    def _prepared(self, levels: Grid, controls: Array, moves: Array, ahead: Grid) -> Stencils:
        """Cash depends on the amount alone, so one menu serves all levels: sell, hold and buy."""
        found = self._maximiser.critical_points(levels.nodes, moves, ahead)
        bought = found.position.read(controls, found.state)[:, 0]
        position = Position.on_line((1 + bought / self._largest).clip(0, 2))
        return Stencils(found._replace(position=position), ahead, self._x.shape[1], True)
