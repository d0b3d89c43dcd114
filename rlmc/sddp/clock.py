"""Tells an SDDP fit how much more work it has time for, if `solve_to` has set a deadline.

The fit must end early enough for its policy to be valued and bounded. All estimates come from the
times of the fit's own passes. With no deadline, or ample time, the clock changes nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rlmc.solvers.base import backwards
from rlmc.support.arrays import Array
from rlmc.support.deadline import seconds_left, working_time

# `solve_to` values a fit on about 400 paths and bounds it on about 160, a trial included. That
# takes about as long as this many forward passes, plus this many passes with perfect foresight.
FORWARD_PASSES_TO_VALUE, FORESIGHT_PASSES_TO_BOUND = 10, 6


@dataclass
class FitClock:
    """The seconds that a fit's passes take.

    Attributes:
        foresight: the first forward pass, which plans with perfect foresight as the bound does.
        forward, backward: the passes of the latest iteration.
    """

    foresight: float = 0.0
    forward: float = 0.0
    backward: float = 0.0

    def record(self, forward: float, backward: float) -> None:
        """Note the seconds of an iteration's two passes."""
        self.foresight = self.foresight or forward
        self.forward, self.backward = forward, backward

    def allows(self, forward_passes: float, backward_passes: float) -> bool:
        """Whether there is time for that many passes like the latest ones."""
        return forward_passes * self.forward + backward_passes * self.backward < self._spare()

    def thinned(self, trial_points: list[Array], fewest: int) -> Iterator[tuple[int, Array]]:
        """Yield each step and its trial points, from the last step to the first.

        The caller makes the cuts. If its pace so far is too slow for the steps that remain, a step
        gets only an evenly spread part of its points, but no fewer than `fewest`.
        """
        started, done, to_do = working_time(), 0, sum(map(len, trial_points))
        for step in backwards(len(trial_points)):
            points = trial_points[step]
            needed = (working_time() - started) / max(done, 1) * to_do if done else 0.0
            to_do -= len(points)
            if needed > (spare := max(self._spare(), 0.0)):
                count = min(max(int(len(points) * spare / needed), fewest), len(points))
                points = points[np.linspace(0, len(points) - 1, count).astype(int)]
            done += len(points)
            yield step, points

    def _spare(self) -> float:
        """Return the seconds that are left, less those that the value and the bound will need."""
        to_value = FORWARD_PASSES_TO_VALUE * self.forward
        return seconds_left() - to_value - FORESIGHT_PASSES_TO_BOUND * self.foresight
