"""Times a search on a few states, so that a hopeless fit is refused before its long set-up.

Probing for jumps comes first in a fit, and takes many seconds over a long horizon. Its own pace
says nothing about the time of the searches that follow.
"""

from math import inf

import numpy as np

from rlmc.bellman.choice import Continuation
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.search import PatternSearch
from rlmc.problems.controls import ControlBox
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.deadline import LAPS, Pace, seconds_left

# Probing fewer steps than this takes only a few seconds, after which the fit shows its own pace.
LONG_HORIZON = 1000
# A fit on continuous factors usually has at least this many points at each step.
USUAL_POINTS = 128
# The trial decides this many states at once.
STATES_AT_ONCE = 256


def refuse_if_hopeless(problem: Problem, levels: int) -> None:
    """Raise `TooSlow` if a search of several controls at that many levels cannot meet the deadline.

    It takes about a second over a long horizon under a deadline, and no time otherwise.
    """
    is_costly = len(problem.controls.names) > 1 and maximiser_for(problem).assumption
    if not is_costly or problem.steps < LONG_HORIZON or seconds_left() == inf:
        return
    has_states = problem.process.has_finite_states
    points = problem.reach.sample_paths.shape[1] if has_states else USUAL_POINTS
    states = problem.start_state.take(np.zeros(STATES_AT_ONCE, np.int64))
    batches = problem.steps * levels * points // STATES_AT_ONCE
    search, pace = _SearchBeforeProbing(problem), Pace(batches, later=1)
    for done in range(1, batches + 1):
        search.choose(states, Continuation.zero(states))
        pace.check(done)
        if pace.laps == LAPS:
            return


class _SearchBeforeProbing(PatternSearch):
    def _found_jumps(self, step: int, box: ControlBox) -> list[Array]:
        return []
