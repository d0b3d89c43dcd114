"""Places spline knots along one whitened direction of the factors, by its marginal distribution."""

from itertools import pairwise
from math import ceil

import numpy as np
from scipy.special import ndtr, ndtri

from rlmc.bases.splines import Term
from rlmc.problems.laws import Law
from rlmc.solvers.local.growth import LEAST_GROWTH
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ARITHMETIC, NEGLIGIBLE

# Knots and points follow the factors' distribution widened by this much. The error of a linear
# spline is least when the knots are spread more widely than the data.
WIDEN = 1.5
# A *tail* is a run of further knots beyond the usual ones. For a rare jump, it reaches JUMP_REACH
# of the jump's standard deviations past the jump's mean. For a value that grows exponentially, it
# reaches GROWTH_REACH standard deviations of the factors, plus the growth.
JUMP_REACH, GROWTH_REACH = 3, 6
# A tail is left out unless it would reach this many standard deviations beyond the usual knots.
SHORTEST_TAIL = 3
# A tail's knots are spaced so that the exponent which the splines must follow rises, from one to
# the next, by EXPONENT_PER_GAP / (the number of usual knots). By default that is a quarter. But a
# tail has at most twice as many gaps as there are usual knots.
EXPONENT_PER_GAP = 5.5
# The tail for a rare jump has at least this many gaps between its knots, and at least one for every
# KNOTS_PER_GAP usual knots, so that it grows finer with them.
FEWEST_GAPS, KNOTS_PER_GAP = 4, 5
# Two neighbouring knots of a mixture get a run of knots between them if they are further apart than
# this many standard deviations. Those of a normal distribution are within half of one.
WIDEST_SPACE = 1.0
# A mixture's distribution function is inverted by interpolation among this many points.
CDF_POINTS = 401
# Those points reach this many standard deviations beyond each component's mean.
CDF_REACH = 7
# The probabilities there are kept this far from 0 and 1.
LEAST_PROBABILITY = 1e-14


class Marginal:
    """The approximate distribution of z = direction · (centred factors), whose variance is 1.

    z is taken to be the latest innovation, which may be a mixture of normals, plus one normal
    variable that stands for all the earlier innovations.
    """

    def __init__(self, direction: Array, law: Law) -> None:
        self._direction = direction
        self._law = law
        self._innovation_variance = float(direction @ law.covariance @ direction)

    @property
    def innovation_size(self) -> float:
        """The standard deviation of one step's innovation in z."""
        return max(self._innovation_variance, ARITHMETIC) ** 0.5

    def along(self, direction: Array) -> "Marginal":
        """Return the marginal of another direction under the same law."""
        return Marginal(direction, self._law)

    def ramps(self, direction: int, count: int) -> list[Term]:
        """Return `count` ramps, with knots at the quantiles of z, widened by `WIDEN`.

        `direction` is the index that this direction has among those of the `Splines`.
        """
        knots = self.quantiles(WIDEN * ndtri(np.arange(1, count + 1) / (count + 1)))
        return outward_ramps(direction, knots)

    def quantiles(self, normal: Array) -> Array:
        """Return the quantiles of z that have the same probabilities as these standard normals."""
        if len(self._law.weights) == 1:
            return normal
        means, standard_deviations = self._components()
        furthest = (abs(means) + CDF_REACH * standard_deviations).max()
        z = np.sinh(np.linspace(-1, 1, CDF_POINTS) * np.arcsinh(furthest))  # finest in the middle
        below = ndtr((z[:, None] - means) / standard_deviations) @ self._law.weights
        return np.interp(normal, ndtri(below.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)), z)

    def tails(self, knots: int, price_growth: float, value_growth: float) -> list[Array]:
        """Return runs of evenly spaced knots beyond the `knots` usual ones, or between them.

        They cover the regions that few paths visit but that add much to the value: where rare jumps
        lead, and where the value grows exponentially. `price_growth` and `value_growth` are per
        standard deviation of z.
        """
        is_normal = len(self._law.weights) == 1
        if knots < 2 or (is_normal and not value_growth):
            return []
        means, standard_deviations = self._components()
        usual, runs = self.ramps(0, knots), []
        gaps_for_a_jump = max(FEWEST_GAPS, knots // KNOTS_PER_GAP)
        for side, outermost in ((-1, usual[0].knot), (1, usual[-1].knot)):
            reach = (side * means + JUMP_REACH * standard_deviations).max()
            # If the price is exponential, two jumps in a row pay far more than one.
            if side * price_growth > 0 and not is_normal:
                reach *= 1 + np.sqrt(max(1 - self._innovation_variance, 0))
            fewest_gaps = gaps_for_a_jump
            if side * value_growth > LEAST_GROWTH:
                reach = max(reach, GROWTH_REACH + side * value_growth)
                fewest_gaps = knots // 2
            length = reach - side * outermost
            if length > SHORTEST_TAIL:
                exponent = length * max(side * (price_growth - value_growth), 0)
                gaps = np.clip(ceil(exponent * knots / EXPONENT_PER_GAP), fewest_gaps, 2 * knots)
                runs.append(np.linspace(outermost, side * reach, gaps + 1))
        return runs if is_normal else runs + self._bridges(usual, gaps_for_a_jump)

    def _bridges(self, usual: list[Term], gaps: int) -> list[Array]:
        """Return runs of knots across the wide spaces that the quantiles of a mixture leave.

        The latest innovation seldom leads there, but an earlier jump passes through as it fades.
        """
        spaces = pairwise(term.knot for term in usual)
        return [np.linspace(a, b, gaps + 1) for a, b in spaces if b - a > WIDEST_SPACE]

    def _components(self) -> tuple[Array, Array]:
        """Return z's mean and standard deviation under each normal component of the innovation."""
        law, direction = self._law, self._direction
        earlier_variance = max(1 - self._innovation_variance, NEGLIGIBLE)
        variances = earlier_variance + law.covariances @ direction @ direction
        return law.centred_shifts @ direction, np.sqrt(variances)


def outward_ramps(direction: int, knots: Array) -> list[Term]:
    """Return a ramp at each knot, rising away from 0 to keep the regression well conditioned."""
    return [Term(direction, 1 if knot > 0 else -1, knot=knot) for knot in knots.tolist()]
