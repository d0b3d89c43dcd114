"""The law of the real-time price, given the day-ahead price. It is fitted to earlier intervals.

    spread = (real-time - day-ahead) / (day-ahead⁺ + a floor)

The spread falls in one of some bins, which reach far into both tails. Two moving averages remember
how high and how wild it has lately been. The chance of each next bin is that from the present one,
times a factor for each average and for each thing that is known ahead: the hour, how high the
day-ahead price is, and how it is about to change. The factors come from counting, by iterative
proportional fitting. The constants were chosen on earlier years than the manual reports.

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

# The floor is this share of the median day-ahead price over so many days.
FLOOR, FLOOR_DAYS = 0.8, 60
# The bins are even in normal scores, out to where this many past spreads lie beyond.
BINS, IN_A_TAIL, FEWEST_IN_A_TAIL = 21, 25, 0.02
# History counts for half at this age in days, and is dropped at this one.
HALF_LIFE, WINDOW = 365, 1100
# The averages are of asinh(spread / this), so that one spike does not swamp them.
TAMING = 0.5
# A row of chances borrows this many observations from a plain guess, and a factor this many from 1.
ROW_PRIOR, FACTOR_PRIOR = 3.0, 3.0
# Counts are shared among neighbours, over these widths in bins: of the guess, from, and to.
GUESS_WIDTH, FROM_WIDTH, TO_WIDTH = 2.0, 1.0, 0.5
PASSES = 3
# What is known ahead falls into classes: at these quantiles, and these changes in units of spread.
LEVELS = 0.05, 0.2, 0.5, 0.8, 0.95, 0.99
NEXT_CHANGES = -0.1, -0.04, -1e-9, 1e-9, 0.04, 0.1
HOURLY_CHANGES = -0.1, -0.04, -0.01, 0.01, 0.04, 0.1


class Memory(NamedTuple):
    """A moving average, and the points at which the value is known along it."""

    half_life: float  # in hours
    points: int
    reach: float  # of the outer points, in normal scores


HOW_HIGH, HOW_WILD = Memory(1.5, 5, 2.0), Memory(8.0, 3, 1.5)


class Known(NamedTuple):
    """Something that sorts the intervals into classes, whose neighbours share their counts."""

    classes: Indices
    size: int
    width: float
    wraps: bool = False


@dataclass(frozen=True, eq=False)
class SpreadModel:
    """Its states are (j, a): a pair j of the averages' points, and a bin a."""

    hours: float  # of an interval
    floor: float
    record: float  # the highest price so far
    levels: Array  # that part the day-ahead prices into classes
    spreads: Array  # (A,): each bin's mean
    points: tuple[Array, Array]  # of the two averages
    chances: Array  # (J, A, A): of the next bin, before what is known ahead; not normalised
    factors: tuple[Array, ...]  # (classes, A, A) for each thing that is known ahead
    recall: Array  # (A, J, J): for each next bin, where the averages go

    def scale(self, day_ahead: Array) -> Array:
        return np.maximum(day_ahead, 0) + self.floor

    def prices(self, day_ahead: Array, spreads: Array) -> Array:
        """(n, spreads). Markets have caps, so none is above the highest price that is known."""
        prices = day_ahead[:, None] + self.scale(day_ahead)[:, None] * spreads
        return prices.clip(max=max(self.record, day_ahead.max()))

    def remembered(self, averages: Array, spread: float) -> Array:
        return averages + _fading(self.hours) * (_tamed(spread) - averages)

    def known_ahead(self, day_ahead: Array, hour: Indices) -> Indices:
        """The classes (n, things) of consecutive intervals."""
        known = _known_ahead(day_ahead, hour, self.scale(day_ahead), self.levels, self.hours)
        return np.column_stack([each.classes for each in known])

    def transition(self, classes: tuple[int, ...]) -> Array:
        """(J, A, A): the chances of the next bin, from an interval of these classes."""
        together = np.prod([f[c] for f, c in zip(self.factors, classes, strict=True)], axis=0)
        return _normalised(self.chances * together)

    def weights(self, averages: Array, spread: float) -> Array:
        """(J × A,): the hat functions there."""
        axes = *self.points, self.spreads
        weights, near = np.zeros(list(map(len, axes))), map(_two_hats, (*averages, spread), axes)
        for (i, of_high), (j, of_wild), (k, of_bin) in product(*near):
            weights[i, j, k] = of_high * of_wild * of_bin
        return weights.ravel()


class Fitted(NamedTuple):
    model: SpreadModel
    averages: Array  # after the last interval
    spread: float  # in it


def fit(real_time: Array, day_ahead: Array, hour: Indices, hours: float) -> Fitted:
    """To consecutive intervals, of which those that lack a price are passed over."""
    per_day, is_known = round(24 / hours), ~np.isnan(real_time - day_ahead)
    real_time, day_ahead, hour = real_time[is_known], day_ahead[is_known], hour[is_known]
    recent = np.abs(day_ahead[-FLOOR_DAYS * per_day :])
    floor = FLOOR * float(np.median(recent) or recent.mean() or np.abs(real_time).mean() or 1.0)
    scale, levels = np.maximum(day_ahead, 0) + floor, np.quantile(day_ahead, LEVELS)
    spread, fading = (real_time - day_ahead) / scale, _fading(hours)
    bins, spreads = _binned(spread)
    averages = [lfilter([f], [1, f - 1], x) for f, x in zip(fading, _tamed(spread), strict=True)]
    high, wild = map(_points, averages, (HOW_HIGH, HOW_WILD))
    remembered = [
        Known(np.rint(_position(average, points)).astype(int), len(points), width=0.3)
        for average, points in zip(averages, (high, wild), strict=True)
    ]
    known = remembered + _known_ahead(day_ahead, hour, scale, levels, hours)
    weights = 0.5 ** (np.arange(len(spread) - 1)[::-1] / per_day / HALF_LIFE)
    plain, (by_high, by_wild, *factors) = _fitted_factors(bins, weights, known)
    chances = (plain * by_high[:, None] * by_wild).reshape(-1, *plain.shape)
    to_high, to_wild = (
        _hats(points + f * (tamed[:, None] - points), points)
        for points, f, tamed in zip((high, wild), fading, _tamed(spreads), strict=True)
    )
    recall = np.einsum("bhi,bwx->bhwix", to_high, to_wild).reshape(len(spreads), len(chances), -1)
    model = SpreadModel(
        hours,
        floor,
        real_time.max(),
        levels,
        spreads,
        (high, wild),
        chances,
        tuple(factors),
        recall,
    )
    return Fitted(model, np.array(averages)[:, -1], float(spread[-1]))


def _hats(x: Array | float, points: Array) -> Array:
    """(..., points): the weights that interpolate at x, and hold beyond the outer points."""
    position = _position(x, points)[..., None]
    return np.maximum(1 - np.abs(position - np.arange(len(points))), 0)


def _two_hats(x: float, points: Array) -> list[tuple[int, float]]:
    """Those of `_hats` that are not zero. It is called in every interval, and this is faster."""
    above = bisect(points, x)
    if above in (0, len(points)):
        return [(max(above - 1, 0), 1.0)]
    share = (x - points[above - 1]) / (points[above] - points[above - 1])
    return [(above - 1, 1 - share), (above, share)]


def _position(x: Array | float, points: Array) -> Array:
    return np.asarray(np.interp(x, points, np.arange(len(points))))


def _tamed(spread: Array | float) -> Array:
    tamed = np.arcsinh(spread / TAMING)
    return np.array([tamed, np.abs(tamed)])


def _fading(hours: float) -> Array:
    """The latest interval's weight in each average."""
    return 1 - 0.5 ** (hours / np.array([HOW_HIGH.half_life, HOW_WILD.half_life]))


def _points(average: Array, memory: Memory) -> Array:
    return np.unique(np.quantile(average, ndtr(np.linspace(-1, 1, memory.points) * memory.reach)))


def _binned(spread: Array) -> tuple[Indices, Array]:
    """Each one's bin, and the bins' means, which keep what a spike is worth."""
    reach = -ndtri(min(IN_A_TAIL / len(spread), FEWEST_IN_A_TAIL))
    edges = np.quantile(spread, ndtr(np.linspace(-reach, reach, BINS - 1)))
    _, bins = np.unique(edges.searchsorted(spread), return_inverse=True)
    return bins, np.bincount(bins, spread) / np.bincount(bins)


def _known_ahead(
    day_ahead: Array, hour: Indices, scale: Array, levels: Array, hours: float
) -> list[Known]:
    def change(ahead: int, cuts: tuple[float, ...]) -> Indices:
        later = np.append(day_ahead[ahead:], day_ahead[-ahead:])
        return np.searchsorted(cuts, (later - day_ahead) / scale)

    return [
        Known(hour, 24, width=1.5, wraps=True),
        Known(change(1, NEXT_CHANGES), len(NEXT_CHANGES) + 1, width=0.4),
        Known(levels.searchsorted(day_ahead), len(levels) + 1, width=0.7),
        Known(change(max(round(1 / hours), 1), HOURLY_CHANGES), len(HOURLY_CHANGES) + 1, width=0.6),
    ]


def _fitted_factors(bins: Indices, weights: Array, known: list[Known]) -> tuple[Array, list[Array]]:
    """The plain chances (A, A), and each thing's factors.

    In turn, each factor is scaled by the moves observed in its class over those now expected there.
    """
    size, here, there = bins.max() + 1, bins[:-1], bins[1:]
    counts = np.bincount(here * size + there, weights, size**2).reshape(size, size)
    guess = _normalised(_bell(size, GUESS_WIDTH) * np.sqrt(counts.sum(axis=0) + 1e-9))
    plain = _normalised(counts + ROW_PRIOR * guess)
    by_interval = plain.astype(np.float32)[here]  # each interval's chances so far
    factors = [np.ones((each.size, size, size)) for each in known]
    for factor, each in PASSES * list(zip(factors, known, strict=True)):
        row = each.classes[:-1] * size + here
        parts = weights.astype(np.float32), row, np.arange(len(row) + 1)
        expected = sparse.csc_array(parts, (each.size * size, len(row))) @ by_interval
        observed = np.bincount(row * size + there, weights, factor.size)
        ratio = _shared(observed.reshape(factor.shape), each) / _shared(
            expected.reshape(factor.shape), each
        )
        factor *= ratio
        by_interval *= ratio.reshape(-1, size).astype(np.float32)[row]
        by_interval /= (by_interval @ np.ones(size, np.float32))[:, None]
    return plain, factors


def _shared(counts: Array, known: Known) -> Array:
    size = counts.shape[-1]
    among_bins = _bell(size, FROM_WIDTH) @ counts @ _bell(size, TO_WIDTH)
    return np.tensordot(_bell(known.size, known.width, known.wraps), among_bins, 1) + FACTOR_PRIOR


def _bell(size: int, width: float, wraps: bool = False) -> Array:
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    return np.exp(-0.5 * ((np.minimum(apart, size - apart) if wraps else apart) / width) ** 2)


def _normalised(rows: Array) -> Array:
    return rows / rows.sum(axis=-1, keepdims=True)
