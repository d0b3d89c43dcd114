"""The rolling intrinsic value: at each step, plan again at the forward curve as it then stands.

Each plan is a deterministic dynamic programme on the solver's inventory grid, solved for all paths
at once. The total work grows with the square of the number of steps, so a long contract is planned
again only every few steps.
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
from rlmc.support.streams import Purpose
from rlmc.support.threads import on_all_cores, serial_blas
from rlmc.valuation.martingales import penalty
from rlmc.valuation.results import Estimate, Evaluation
from rlmc.valuation.sampling import Sampling
from rlmc.valuation.simulation import run_on

# The most paths on which the rolling policy is run. Few are enough, because they also valued the
# fitted policy, and only the difference between the two policies is estimated.
PATHS = 100
# The budget for planning, in comparisons of candidate controls for each step of the contract. It
# comes to a few seconds for a year of daily steps.
WORK_PER_STEP = 4.5e7
# The overhead of one step of one plan, counted in the same comparisons.
FIXED_WORK = 5e4


class RollingIntrinsic(NamedTuple):
    """The rolling intrinsic value, with its standard error."""

    value: float
    stderr: float
    every: int  # the number of steps from one plan to the next


class PlannedStep(NamedTuple):
    """What the latest plan assumes for one step."""

    prices: Array  # (paths,): the step's forward price when the plan was made
    continuation: Array  # (levels, paths): the value of each inventory after the step


@serial_blas
def rolling_intrinsic(
    contract: Contract, policy: Policy, lower: Evaluation
) -> RollingIntrinsic | None:
    """Estimate the rolling intrinsic value, using the fitted policy as a control variate.

    `lower` is the evaluation of `policy`. The estimate is `lower.value`, plus the mean amount by
    which the rolling policy beats `policy` on the first `PATHS` paths of that evaluation. The
    result is None for the user's own price paths, which have no forward curves.
    """
    prices = contract.prices
    if not isinstance(prices, FactorPrices):
        return None
    if not prices.random:
        return RollingIntrinsic(contract.intrinsic.value, 0.0, every=1)
    sampling = Sampling.of(contract.problem, len(lower.samples), lower.seed, Purpose.EVALUATE)
    x = np.hstack(list(sampling.first_paths(PATHS)))
    rule, martingale = RollingRule(contract, prices, x), penalty(policy, True)
    rolling_profits = run_on([x], replace(policy, rule=rule), martingale).outcomes(True)
    fitted_profits = run_on([x], policy, martingale).outcomes(True)
    difference = Estimate(samples=rolling_profits - fitted_profits, seed=lower.seed)
    value, stderr = lower.value + difference.value, np.hypot(lower.stderr, difference.stderr)
    return RollingIntrinsic(value, float(stderr), rule.every)


class RollingRule(Rule):
    """The rolling intrinsic policy, for the factor paths x (steps + 1, M, p) only.

    Its plans are made for those paths and are used up as it goes. So it must be run on x exactly
    once, step by step.

    Attributes:
        every: the number of steps from one plan to the next.
    """

    def __init__(self, contract: Contract, prices: FactorPrices, x: Array) -> None:
        self.problem, self._contract, self._prices, self._x = contract.problem, contract, prices, x
        maximiser, steps = maximiser_for(self.problem), self.problem.steps
        assert isinstance(maximiser, ExactMaximiser)
        self._maximiser, grid = maximiser, default_grid(self.problem)
        self._grids = [grid_at(self.problem, grid, step) for step in range(steps + 1)]
        store = contract.store
        largest_trade = max(store.buying.caps.max(), (store.selling.caps + store.obliged).max())
        self._largest_trade = largest_trade if largest_trade > 0 else 1.0
        self._bellman_steps = list(self._prepare_bellman_steps())
        # With a plan at every step, step n would be solved once by each of the n earlier plans.
        work = sum(n * (each.work + FIXED_WORK) for n, each in enumerate(self._bellman_steps))
        self.every = max(ceil(work / (WORK_PER_STEP * steps)), 1)
        plans = on_all_cores(self._plan, range(0, steps, self.every))
        self._planned_steps = chain.from_iterable(plans)

    def choose(self, states: States) -> Choice:
        """Choose the trade that is best at the plan's prices. Its reward is at the spot price."""
        prices, later = next(self._planned_steps)
        step, candidates = states.step, self.problem.dynamics.candidates(states)
        as_planned = self._contract.store.margins(step, prices).cash(candidates.controls[..., 0])
        continuation = Continuation.by_state(self._grids[step + 1], later)
        best = self._maximiser.best(states, candidates._replace(rewards=as_planned), continuation)
        return self._maximiser.checked_choice(states, candidates, best)

    def _plan(self, first: int) -> list[PlannedStep]:
        """Plan at the forward curves of step `first`. Return the steps up to the next plan."""
        contract, steps = self._contract, self.problem.steps
        curves = self._prices.curves(first, self._x[first])
        paid, received = contract.store.margins(np.arange(first, steps)[:, None], curves[:-1])
        # The cash from selling the largest trade, from holding and from buying the largest trade,
        # with the shape (steps - first, 3, 1, paths).
        per_unit = np.stack([received, np.zeros_like(paid), -paid], axis=1)
        rewards = self._largest_trade * per_unit[:, :, None]
        later = self._grids[-1].nodes[:, :1] * contract.left_over(curves[-1])
        planned = []
        for step in reversed(range(first, steps)):
            if step < first + self.every:
                planned.append(PlannedStep(curves[step - first], later))
            if step > first:
                later = self._bellman_steps[step].maximise(rewards[step - first], later)
        return planned[::-1]

    def _prepare_bellman_steps(self) -> Iterator[Stencils]:
        """Yield each step's Bellman operator. Steps with the same rates and grids share one."""
        known: dict[tuple[bytes, ...], Stencils] = {}
        for step, (levels, ahead) in enumerate(zip(self._grids, self._grids[1:], strict=False)):
            states = States(step, self.problem.process.start[None], levels.nodes)
            controls, moves, _ = self.problem.dynamics.candidates(states)
            parts = controls, moves, levels.knots, ahead.knots, ahead.holes
            if (key := tuple(part.tobytes() for part in parts)) not in known:
                known[key] = self._bellman_step(levels, controls, moves, ahead)
            yield known[key]

    def _bellman_step(self, levels: Grid, controls: Array, moves: Array, ahead: Grid) -> Stencils:
        """Return the Bellman operator from the grid `ahead` back to the grid `levels`.

        Cash depends on the amount traded and not on the inventory. So every level can interpolate
        its rewards between the same three candidate controls: position 0 sells the largest trade,
        position 1 holds, and position 2 buys the largest trade.
        """
        found = self._maximiser.critical_points(levels.nodes, moves, ahead)
        bought = found.position.read(controls, found.state)[:, 0]
        position = Position.on_line((1 + bought / self._largest_trade).clip(0, 2))
        return Stencils(found._replace(position=position), ahead, self._x.shape[1], True)
