"""Any continuous control: try a pattern of controls, and shrink it around the best one."""

from itertools import product
from typing import NamedTuple

import numpy as np

from rlmc.bellman.choice import Choice, Continuation
from rlmc.bellman.maximiser import Maximiser
from rlmc.problems.menus import States


class Schedule(NamedTuple):
    side: int  # points of the pattern along each control
    shrink: int
    rounds: int


# One control can shrink to the best point's neighbours at once. Several must go slowly, since
# the best may lie along a ridge. Each ends within 1/4000 of the box or closer.
SCHEDULES = {1: Schedule(17, 8, 7), 2: Schedule(9, 2, 16)}
MANY_CONTROLS = Schedule(5, 2, 12)


class Search(Maximiser):
    def choose(self, states: States, continuation: Continuation) -> Choice:
        dynamics, limits = self.problem.dynamics, self.problem.limits(states.step + 1)
        low, *_, high = dynamics.breakpoints(states)
        size, width = len(states.inventory), low.shape[-1]
        schedule = SCHEDULES.get(width, MANY_CONTROLS)
        pattern = np.array(list(product(np.linspace(-1, 1, schedule.side), repeat=width)))
        centre, reach = np.broadcast_to((low + high) / 2, (size, width)), (high - low) / 2
        for _ in range(schedule.rounds):
            menu = dynamics.menu_of(states, np.clip(centre + pattern[:, None] * reach, low, high))
            rank = self.totals(states, menu, continuation)
            # While no control is admissible, close in on the one that overshoots least.
            lost = rank.max(axis=0) == -np.inf
            if lost.any():
                rank[:, lost] = -limits.overshoot(states.inventory + menu.moves)[:, lost]
            centre = menu.controls[rank.argmax(axis=0), np.arange(size)]
            reach = reach / schedule.shrink
        menu = dynamics.menu_of(states, centre[None])
        return self.checked_choice(states, menu, self.best_listed(states, menu, continuation))
