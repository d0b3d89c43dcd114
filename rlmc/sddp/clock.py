"""Tells an SDDP fit how much more work it has time for, if `solve_to` has set a deadline.

The fit must end early enough for its policy to be valued and bounded. All estimates come from the
times of the fit's own passes. With no deadline, or ample time, the clock changes nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rlmc.solvers.base import backwards
from rlmc.support.arrays import Array
from rlmc.support.deadline import seconds_left, working_time

# A value on 256 paths and a bound on 128, with their tail paths, take about as long as this many
# forward passes plus this many passes with perfect foresight.
FORWARD_PASSES_TO_VALUE, FORESIGHT_PASSES_TO_BOUND = 6, 5
# No more than this share of the time is kept for them. The bound can make do with fewer paths, and
# a precise measure of a policy that was hardly fitted is of no use.
MOST_KEPT = 0.5


@dataclass
class FitClock:
    """The seconds that a fit's passes take.

    Attributes:
        foresight: the first forward pass, which plans with perfect foresight as the bound does.
        forward, backward: the passes of the latest iteration.
        at_the_start: the seconds that were left when the fit began.
    """

    foresight: float = 0.0
    forward: float = 0.0
    backward: float = 0.0
    at_the_start: float = field(default_factory=seconds_left)

    def restarted(self) -> "FitClock":
        """Return a clock for a fit that carries on from this one."""
        return replace(self, at_the_start=seconds_left())

    def record(self, forward: float, backward: float) -> None:
        """Note the seconds of an iteration's two passes."""
        if not self.foresight:  # later forward passes take about as long as a backward one
            self.foresight, forward = forward, min(forward, backward)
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
        to_bound = FORESIGHT_PASSES_TO_BOUND * self.foresight
        return seconds_left() - min(to_value + to_bound, MOST_KEPT * max(self.at_the_start, 0))
