"""Any continuous control: try many controls, and close in on the best few.

A reward may jump, as with a fixed cost or a minimum rate, so the controls at which it is likely to
are always tried: doing nothing, the ends, the kinks, and those that land on a limit. The search
assumes that no other control is better only within a range narrower than its first spacing.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from rlmc.bellman import reachable
from rlmc.bellman.choice import Choice, Continuation
from rlmc.bellman.maximiser import Maximiser
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.tolerances import BESIDE_A_LEVEL


class Schedule(NamedTuple):
    """Counts of points are along each control."""

    cells: int  # of the first scan
    side: int  # points of the pattern that closes in
    shrink: int  # how much smaller it is in each round
    rounds: int


# One control can shrink to the best point's neighbours at once. Several must go slowly, since the
# best may lie along a ridge. Each ends within 1/4000 of the box or closer.
SCHEDULES = {1: Schedule(16, 9, 4, 8), 2: Schedule(8, 5, 2, 14)}
MANY_CONTROLS = Schedule(4, 3, 2, 12)
# So many of the scan's separate peaks are followed for so many rounds, and then only the best.
BASINS, ROUNDS_OF_RIVALRY = 3, 2
# Newton's method lands a piecewise-linear move in one step a piece, and a smooth one in a few.
LANDING_STEPS = 8
NUDGE = 1e-6  # for a move's slope, as a share of the box


class Box(NamedTuple):
    low: Array  # (S, q')
    high: Array

    def clip(self, controls: Array) -> Array:
        return np.minimum(np.maximum(controls, self.low), self.high)


class Search(Maximiser):
    def __init__(self, problem: Problem, thoroughness: int = 1) -> None:
        """`thoroughness` multiplies the controls in the first scan, and adds basins."""
        super().__init__(problem)
        self._width = width = len(problem.controls.names)
        usual = SCHEDULES.get(width, MANY_CONTROLS)
        self._schedule = usual._replace(cells=round(usual.cells * thoroughness ** (1 / width)))
        self._basins = BASINS + thoroughness - 1

    def choose(self, states: States, continuation: Continuation) -> Choice:
        shape = (len(states.inventory), self._width)
        low, *kinks, high = (
            np.broadcast_to(c, shape) for c in self.problem.dynamics.breakpoints(states)
        )
        box, (cells, side, shrink, rounds) = Box(low, high), self._schedule
        scanned = self._scan(states, box, kinks)
        reach = (high - low) / cells
        centres = _peaks(scanned, self._rank(states, scanned, continuation), reach, self._basins)
        # The centre comes first, so that it wins a tie: doing nothing stays exactly that.
        steps = sorted(np.linspace(-1, 1, side).tolist(), key=abs)
        pattern = np.array(list(product(steps, repeat=self._width)))[:, None, None]
        for done in range(1, rounds + 1):
            tried = box.clip(centres + pattern * reach)  # (pattern, basins, S, q')
            if self._width > 1:  # so that it can slide along a limit
                tried = self._landed(states, box, tried.reshape(-1, *shape)).reshape(tried.shape)
            rank = self._rank(states, tried.reshape(-1, *shape), continuation)
            if done >= ROUNDS_OF_RIVALRY:
                tried = tried.reshape(-1, 1, *shape)
            best = rank.reshape(tried.shape[:-1]).argmax(axis=0)
            centres, reach = np.take_along_axis(tried, best[None, ..., None], 0)[0], reach / shrink
        candidates = self.problem.dynamics.effects_of(states, centres)
        return self.checked_choice(
            states, candidates, self.best_listed(states, candidates, continuation)
        )

    def bending_levels(self, moves: Array, most: int) -> Array | None:
        """The value bends, or jumps, where the ends and the kinks of the control lead."""
        problem, has_kinks = self.problem, len(moves) > 2
        steady = [own for own in moves if reachable.constant(own[None], problem.slack) is not None]
        bends = reachable.linked_to_limits(problem, np.array(steady), most // 3) if steady else None
        if bends is None:
            return reachable.linked_to_limits(problem, moves[[0, -1]], most)
        beside = BESIDE_A_LEVEL * problem.capacity
        return np.concatenate([bends - beside, bends, bends + beside]) if has_kinks else bends

    @property
    def assumption(self) -> str:
        return (
            f"no peak of the searched controls is narrower than 1/{self._schedule.cells} of their "
            "range, other than at 0, an end, a kink or a move to a limit"
        )

    def _scan(self, states: States, box: Box, kinks: list[Array]) -> Array:
        """The first controls to try: (B, S, q')."""
        shares = np.linspace(0, 1, self._schedule.cells + 1)[:, None, None]
        nothing = box.clip(np.zeros(self._width))
        along = np.concatenate([[nothing, *kinks], box.low + shares * (box.high - box.low)])
        if self._width > 1:
            picks = np.indices([len(along)] * self._width).reshape(self._width, -1)
            mixed = np.stack([along[own, :, d] for d, own in enumerate(picks)], axis=-1)
            return self._landed(states, box, mixed)
        # The limits may leave only a sliver of the box, so that is scanned too.
        first, last = self._landed(states, box, np.array(box))
        return np.concatenate([along, first + shares * (last - first)])

    def _landed(self, states: States, box: Box, controls: Array) -> Array:
        """Move each of the controls (B, S, q') that overshoots a limit so that it lands on it."""
        dynamics, limits = self.problem.dynamics, self.problem.limits(states.step + 1)
        landed, flat = controls.reshape(-1, self._width).copy(), np.arange(controls[..., 0].size)
        for _ in range(LANDING_STEPS):
            state = flat % len(states.inventory)
            after = dynamics.next_inventory(states.step, states.inventory[state], landed[flat])
            beyond = np.broadcast_to(after - limits.clip(after), (len(flat), after.shape[1]))
            outside = (np.abs(beyond) > limits.slack / 100).any(axis=1)
            if not outside.any():
                break
            flat, state, own = flat[outside], state[outside], Box(*(e[state[outside]] for e in box))
            slopes = self._slopes(states.take(state), own, landed[flat])
            correction = _least_correction(slopes, beyond[outside], own, landed[flat])
            landed[flat] = own.clip(landed[flat] - correction)
        return landed.reshape(controls.shape)

    def _slopes(self, states: States, box: Box, controls: Array) -> Array:
        """Of the next inventory in the control, (n, q, q'), nudging towards the box's middle."""
        inwards = np.where(controls < (box.low + box.high) / 2, NUDGE, -NUDGE) * (
            box.high - box.low
        )
        here, *nudged = (
            self.problem.dynamics.next_inventory(states.step, states.inventory, controls + change)
            for change in [0, *(inwards * axis for axis in np.eye(self._width))]
        )
        rises = np.stack([each - here for each in nudged], axis=-1)
        return rises / np.where(inwards == 0, np.inf, inwards)[:, None]

    def _rank(self, states: States, controls: Array, continuation: Continuation) -> Array:
        """Their totals (B, S). Where none is admissible, those that overshoot least rank first."""
        candidates = self.problem.dynamics.effects_of(states, controls)
        rank = self.totals(states, candidates, continuation)
        lost = rank.max(axis=0) == -np.inf
        if lost.any():
            limits = self.problem.limits(states.step + 1)
            rank[:, lost] = -limits.overshoot(states.inventory + candidates.moves)[:, lost]
        return rank


def _least_correction(slopes: Array, beyond: Array, box: Box, controls: Array) -> Array:
    """The least change of the controls (n, q') that removes the overshoots (n, q)."""
    slopes = slopes * (beyond != 0)[..., None]  # an inventory within its limits is free to change
    pushes = np.einsum("nqu,nq->nu", slopes, beyond)
    pinned = np.where(pushes > 0, controls <= box.low, controls >= box.high)
    slopes = slopes * ~pinned[:, None]
    gram = slopes @ slopes.swapaxes(1, 2)
    damping = 1e-12 * np.einsum("nqq->n", gram) + 1e-100  # keeps it solvable
    multipliers = np.linalg.solve(
        gram + damping[:, None, None] * np.eye(beyond.shape[1]), beyond[..., None]
    )
    return (slopes * multipliers).sum(axis=1)


def _peaks(controls: Array, rank: Array, reach: Array, wanted: int) -> Array:
    """The best controls (wanted, S, q') that are not within reach of a better one."""
    found, each_state = [], np.arange(rank.shape[1])
    for _ in range(wanted):
        found.append(controls[rank.argmax(axis=0), each_state])
        rank[(np.abs(controls - found[-1]) <= 1.01 * reach).all(axis=-1)] = -np.inf
    return np.array(found)
