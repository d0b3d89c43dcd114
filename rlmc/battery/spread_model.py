"""A Markov chain for the real-time price, given the day-ahead price. It is fitted to the past.

    spread = (real-time price - day-ahead price) / (max(day-ahead price, 0) + floor)

The floor is a share of the recent median absolute day-ahead price. It keeps the spread finite when
the price is near 0.

The spread is discretised into bins, which reach far into both tails. The chain's state is the bin
and two moving averages: one of the spread's level, and one of its absolute size. Each average is
discretised at a few values, its knots.

The probability of each next bin is proportional to a base probability, given the present bin, times
a multiplier for each covariate. The covariates are the two averages and what is known in advance:
the hour, the day-ahead price's level, and its coming changes. The multipliers are estimated from
transition counts by iterative proportional fitting. The constants were tuned on earlier years than
those in docs/battery-method.md.

In the shapes, A is the number of bins, and J the number of pairs of knots of the two averages.

The Markov chain on the spread follows Zheng, Jaworski and Xu (2022). Iterative proportional
fitting is from Deming and Stephan (1940).
"""

from bisect import bisect
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import ROUNDING

# The floor keeps the spread finite near a price of 0. It is FLOOR_SHARE times the median absolute
# day-ahead price of the last FLOOR_DAYS days.
FLOOR_SHARE, FLOOR_DAYS = 0.8, 60
# The number of bins, before any empty ones are dropped. Their edges are quantiles of the past
# spreads, at evenly spaced normal scores.
BINS = 21
# Each outermost bin holds TAIL_COUNT past spreads, or MOST_TAIL_SHARE of them if that is fewer.
TAIL_COUNT, MOST_TAIL_SHARE = 25, 0.02
# The history is weighted with this half-life, in days.
HALF_LIFE = 365
# The model is fitted to at most this many days.
WINDOW = 1100
# The moving averages are of asinh(spread / ASINH_SCALE), so that one spike does not swamp them.
ASINH_SCALE = 0.5
# This pseudo-count shrinks each row of base probabilities towards a prior that favours nearby bins.
ROW_PRIOR = 3.0
# This pseudo-count shrinks each multiplier towards 1.
MULTIPLIER_PRIOR = 3.0
# The bandwidths of three Gaussian kernels, in bins.
PRIOR_BANDWIDTH = 2.0  # of the prior that favours nearby bins
FROM_BANDWIDTH = 1.0  # for smoothing the transition counts over the present bin
TO_BANDWIDTH = 0.5  # for smoothing them over the next bin
# Iterative proportional fitting makes this many passes over the covariates.
PASSES = 3
# The day-ahead price is divided into classes at these quantiles.
PRICE_QUANTILES = 0.05, 0.2, 0.5, 0.8, 0.95, 0.99
# Its changes over the next interval and over the next hour are divided into classes at these edges,
# in the units of the spread. No change at all is a class of its own, as it is usual within an hour.
NEXT_CHANGE_EDGES = -0.1, -0.04, -ROUNDING, ROUNDING, 0.04, 0.1
HOURLY_CHANGE_EDGES = -0.1, -0.04, -0.01, 0.01, 0.04, 0.1


class MovingAverage(NamedTuple):
    """The settings of an exponential moving average, and of the knots that discretise it."""

    half_life: float  # in hours
    knots: int
    outermost: float  # the normal score of the quantiles at which the outer knots lie


LEVEL_AVERAGE = MovingAverage(half_life=1.5, knots=5, outermost=2.0)
SIZE_AVERAGE = MovingAverage(half_life=8.0, knots=3, outermost=1.5)


class Covariate(NamedTuple):
    """A variable that sorts the intervals into ordered classes."""

    classes: Indices  # each interval's class
    size: int  # the number of classes
    bandwidth: float  # in classes, of the kernel that smooths counts over neighbouring classes
    wraps: bool = False  # whether the last class is next to the first


@dataclass(frozen=True, eq=False)
class SpreadModel:
    """The fitted chain. A state is (j, a): a pair j of the averages' knots, and a bin a.

    Attributes:
        hours: the length of an interval.
        floor: the floor in the spread's denominator.
        highest_price: the highest real-time price in the history.
        price_edges: the edges between the classes of the day-ahead price.
        spreads: (A,), the mean spread in each bin.
        knots: those of the level average, and those of the size average.
        bin_weights: (J, A, A), the next bin's probabilities before the `multipliers` are applied.
            They are not normalised.
        multipliers: (classes, A, A) for each covariate that is known in advance.
        average_transition: (A, J, J), the transition matrix of the averages, given the next bin.
    """

    hours: float
    floor: float
    highest_price: float
    price_edges: Array
    spreads: Array
    knots: tuple[Array, Array]
    bin_weights: Array
    multipliers: tuple[Array, ...]
    average_transition: Array

    def scale(self, day_ahead: Array) -> Array:
        """Return the denominator of the spread."""
        return np.maximum(day_ahead, 0) + self.floor

    def prices(self, day_ahead: Array, spreads: Array) -> Array:
        """Return the real-time price for each day-ahead price (rows) and each spread (columns).

        Markets have price caps, so no price exceeds the highest one in the history or in
        `day_ahead`.
        """
        prices = day_ahead[:, None] + self.scale(day_ahead)[:, None] * spreads
        return prices.clip(max=max(self.highest_price, day_ahead.max()))

    def updated_averages(self, averages: Array, spread: float) -> Array:
        """Return the two moving averages after one more interval, which has this spread."""
        return averages + _update_weights(self.hours) * (_level_and_size(spread) - averages)

    def covariate_classes(self, day_ahead: Array, hour: Indices) -> Indices:
        """Return the classes that are known in advance, (consecutive intervals, covariates)."""
        scale = self.scale(day_ahead)
        covariates = _known_covariates(day_ahead, hour, scale, self.price_edges, self.hours)
        return np.column_stack([covariate.classes for covariate in covariates])

    def transition(self, classes: tuple[int, ...]) -> Array:
        """Return the next bin's probabilities, (J, A, A), from an interval of these classes."""
        chosen = [table[own] for table, own in zip(self.multipliers, classes, strict=True)]
        return _normalised(self.bin_weights * np.prod(chosen, axis=0))

    def state_weights(self, averages: Array, spread: float) -> Array:
        """Return the states' weights (J × A,) that interpolate at these averages and spread."""
        axes = *self.knots, self.spreads
        weights = np.zeros([len(axis) for axis in axes])
        neighbours = map(_nonzero_hats, (*averages, spread), axes)
        for (i, level_weight), (j, size_weight), (k, bin_weight) in product(*neighbours):
            weights[i, j, k] = level_weight * size_weight * bin_weight
        return weights.ravel()


class FittedSpreadModel(NamedTuple):
    """A model, with the state of its chain after the last interval that was observed."""

    model: SpreadModel
    averages: Array  # (2,), of the level and of the size
    spread: float


def fit(real_time: Array, day_ahead: Array, hour: Indices, hours: float) -> FittedSpreadModel:
    """Fit the chain to consecutive intervals. Those that lack either price are skipped.

    `hour` is each interval's hour of the day, and `hours` is the length of an interval.
    """
    per_day, has_both = round(24 / hours), ~np.isnan(real_time - day_ahead)
    real_time, day_ahead, hour = real_time[has_both], day_ahead[has_both], hour[has_both]
    floor = FLOOR_SHARE * _typical_price(day_ahead[-FLOOR_DAYS * per_day :], real_time)
    scale, price_edges = np.maximum(day_ahead, 0) + floor, np.quantile(day_ahead, PRICE_QUANTILES)
    spread = (real_time - day_ahead) / scale
    bins, bin_means = _binned(spread)

    level, size = (
        lfilter([weight], [1, weight - 1], values)
        for weight, values in zip(_update_weights(hours), _level_and_size(spread), strict=True)
    )
    knots = _knots(level, LEVEL_AVERAGE), _knots(size, SIZE_AVERAGE)
    covariates = [
        _nearest_knots(level, knots[0]),
        _nearest_knots(size, knots[1]),
        *_known_covariates(day_ahead, hour, scale, price_edges, hours),
    ]
    recency = 0.5 ** (np.arange(len(spread) - 1)[::-1] / per_day / HALF_LIFE)
    base, (by_level, by_size, *multipliers) = _proportional_fit(bins, recency, covariates)

    model = SpreadModel(
        hours=hours,
        floor=floor,
        highest_price=real_time.max(),
        price_edges=price_edges,
        spreads=bin_means,
        knots=knots,
        bin_weights=(base * by_level[:, None] * by_size).reshape(-1, *base.shape),
        multipliers=tuple(multipliers),
        average_transition=_average_transition(knots, bin_means, hours),
    )
    return FittedSpreadModel(model, np.array([level[-1], size[-1]]), float(spread[-1]))


def _typical_price(day_ahead: Array, real_time: Array) -> float:
    """Return the median absolute day-ahead price, or a positive substitute if that is 0."""
    for size in (np.median(np.abs(day_ahead)), np.abs(day_ahead).mean(), np.abs(real_time).mean()):
        if size > 0:
            return float(size)
    return 1.0


def _average_transition(knots: tuple[Array, Array], bin_means: Array, hours: float) -> Array:
    """Return the transition matrices (A, J, J) of the averages' knots, one for each next bin.

    Each average moves towards that bin's mean, and is then split between the knots on either side.
    """
    by_average = []
    for own_knots, weight, target in zip(
        knots, _update_weights(hours), _level_and_size(bin_means), strict=True
    ):
        updated = own_knots + weight * (target[:, None] - own_knots)  # (A, knots)
        by_average.append(_hats(updated, own_knots))
    pairs = len(knots[0]) * len(knots[1])
    return np.einsum("bhi,bwx->bhwix", *by_average).reshape(len(bin_means), pairs, pairs)


def _hats(x: Array, knots: Array) -> Array:
    """Return (..., knots): the hat functions at x. They are constant beyond the outer knots."""
    position = _position(x, knots)[..., None]
    return np.maximum(1 - np.abs(position - np.arange(len(knots))), 0)


def _nonzero_hats(x: float, knots: Array) -> list[tuple[int, float]]:
    """Return (knot, weight) for the hats around x. It is faster than `_hats` for one point."""
    above = bisect(knots, x)
    if above in (0, len(knots)):
        return [(max(above - 1, 0), 1.0)]
    share = (x - knots[above - 1]) / (knots[above] - knots[above - 1])
    return [(above - 1, 1 - share), (above, share)]


def _position(x: Array, knots: Array) -> Array:
    """Return the fractional index of x among the knots."""
    return np.asarray(np.interp(x, knots, np.arange(len(knots))))


def _level_and_size(spread: Array | float) -> Array:
    """Return (2, ...): the two quantities whose moving averages are in the state."""
    level = np.arcsinh(spread / ASINH_SCALE)
    return np.array([level, np.abs(level)])


def _update_weights(hours: float) -> Array:
    """Return the latest interval's weight in each of the two moving averages."""
    return 1 - 0.5 ** (hours / np.array([LEVEL_AVERAGE.half_life, SIZE_AVERAGE.half_life]))


def _knots(history: Array, average: MovingAverage) -> Array:
    """Return a moving average's knots: quantiles of its history, at even normal scores."""
    scores = np.linspace(-1, 1, average.knots) * average.outermost
    return np.unique(np.quantile(history, ndtr(scores)))


def _nearest_knots(history: Array, knots: Array) -> Covariate:
    """Return a moving average as a covariate, whose class is the nearest knot."""
    return Covariate(np.rint(_position(history, knots)).astype(int), len(knots), bandwidth=0.3)


def _binned(spread: Array) -> tuple[Indices, Array]:
    """Return each spread's bin, and each bin's mean spread.

    A bin is represented by its mean, since that preserves the value of spikes.
    """
    outermost = -ndtri(min(TAIL_COUNT / len(spread), MOST_TAIL_SHARE))
    edges = np.quantile(spread, ndtr(np.linspace(-outermost, outermost, BINS - 1)))
    _, bins = np.unique(edges.searchsorted(spread), return_inverse=True)  # drops empty bins
    return bins, np.bincount(bins, spread) / np.bincount(bins)


def _known_covariates(
    day_ahead: Array, hour: Indices, scale: Array, price_edges: Array, hours: float
) -> list[Covariate]:
    """Return the covariates that are known as soon as the day-ahead prices are published."""

    def price_change(ahead: int, edges: tuple[float, ...], bandwidth: float) -> Covariate:
        later = np.append(day_ahead[ahead:], day_ahead[-ahead:])
        classes = np.searchsorted(edges, (later - day_ahead) / scale)
        return Covariate(classes, len(edges) + 1, bandwidth)

    return [
        Covariate(hour, 24, bandwidth=1.5, wraps=True),
        price_change(1, NEXT_CHANGE_EDGES, bandwidth=0.4),
        Covariate(price_edges.searchsorted(day_ahead), len(price_edges) + 1, bandwidth=0.7),
        price_change(max(round(1 / hours), 1), HOURLY_CHANGE_EDGES, bandwidth=0.6),
    ]


def _proportional_fit(
    bins: Indices, weights: Array, covariates: list[Covariate]
) -> tuple[Array, list[Array]]:
    """Return the base probabilities, (A, A), and each covariate's multipliers, (classes, A, A).

    This is iterative proportional fitting. Each covariate's multipliers are scaled in turn by the
    ratio of the observed transition counts to those that the model so far expects. `weights` has
    an entry for each transition between consecutive `bins`.
    """
    size, origin, destination = bins.max() + 1, bins[:-1], bins[1:]
    counts = np.bincount(origin * size + destination, weights, size**2).reshape(size, size)
    prior = _normalised(_kernel(size, PRIOR_BANDWIDTH) * np.sqrt(counts.sum(axis=0) + ROUNDING))
    base = _normalised(counts + ROW_PRIOR * prior)

    # (transitions, A): the model's probabilities so far. Single precision makes the passes faster.
    predicted = base.astype(np.float32)[origin]
    multipliers = [np.ones((covariate.size, size, size)) for covariate in covariates]
    for _ in range(PASSES):
        for table, covariate in zip(multipliers, covariates, strict=True):
            # A transition's row of the table is given by its class and its origin.
            row = covariate.classes[:-1] * size + origin
            sum_by_row = sparse.csc_array(
                (weights.astype(np.float32), row, np.arange(len(row) + 1)),
                shape=(covariate.size * size, len(row)),
            )
            expected = (sum_by_row @ predicted).reshape(table.shape)
            observed = np.bincount(row * size + destination, weights, table.size)
            observed = observed.reshape(table.shape)
            ratio = _smoothed(observed, covariate) / _smoothed(expected, covariate)
            table *= ratio
            predicted *= ratio.reshape(-1, size).astype(np.float32)[row]
            predicted /= (predicted @ np.ones(size, np.float32))[:, None]
    return base, multipliers


def _smoothed(counts: Array, covariate: Covariate) -> Array:
    """Smooth counts, (classes, A, A), along all three axes, and add the pseudo-count."""
    size = counts.shape[-1]
    over_bins = _kernel(size, FROM_BANDWIDTH) @ counts @ _kernel(size, TO_BANDWIDTH)
    over_classes = _kernel(covariate.size, covariate.bandwidth, covariate.wraps)
    return np.tensordot(over_classes, over_bins, 1) + MULTIPLIER_PRIOR


def _kernel(size: int, bandwidth: float, wraps: bool = False) -> Array:
    """Return the Gaussian kernel, (size, size), of the distances between indices."""
    distance = np.abs(np.arange(size)[:, None] - np.arange(size))
    if wraps:
        distance = np.minimum(distance, size - distance)
    return np.exp(-0.5 * (distance / bandwidth) ** 2)


def _normalised(rows: Array) -> Array:
    return rows / rows.sum(axis=-1, keepdims=True)
