"""Finds the unit of each column of a linear problem, and its unit of money.

Every tolerance of SDDP is a share of these units. They follow any change in the unit of an
inventory, a flow, a constraint or money, and they ignore a limit that only stands for "no limit".

1. The coefficients say how much of one quantity corresponds to how much of another: a flow of
   1 m³/s moves 604,800 m³ in a week. Least squares on their logarithms gives a common measure
   for each group of inventories, flows and constraints that coefficients connect.
2. The group's typical amount is the smallest that it names, in that measure. A large number may
   never be reached, whereas a unit that is too small costs only digits that are to spare.
3. A column's unit is its own range, but at most `LARGEST_UNIT` typical amounts.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from rlmc.problems.processes import Process
from rlmc.sddp.parameters import StageParameters
from rlmc.sddp.scaling import typical_size
from rlmc.sddp.stages import Stage
from rlmc.support.arrays import Array, Indices
from rlmc.support.streams import Purpose, stream

# No column's unit exceeds this many typical amounts.
LARGEST_UNIT = 10
# A start may be what rounding left of an empty store. So it counts as no less than this share of
# the smallest other amount.
LEAST_START = 1e-9
# Where coefficients disagree about the common measure, what a flow moves counts this many times as
# much as a term of a constraint, which may be tiny or huge by design.
WEIGHT_OF_A_MOVE = 100
# The unit of money ignores a cost that is this many times smaller than every revenue, and so only
# breaks ties. It then ignores a price that is this many times the smallest, and so is a penalty.
OUTLIER_RATIO = 1e3
# Parameters that depend on the factors are sampled at this many steps, and points at each step.
SAMPLED_STEPS, SAMPLED_POINTS = 12, 8

# Factors (M, p), by step.
FactorSample = dict[int, Array]


class _Links(NamedTuple):
    """L coefficients, each saying that a unit of one quantity is so much of another."""

    source: Indices
    target: Indices
    coefficient: Array
    weight: Array


class _CommonMeasure(NamedTuple):
    """For each quantity, its group and how much of it corresponds to the group's measure."""

    group: Indices
    sizes: Array

    @classmethod
    def of(cls, links: _Links, quantities: int) -> "_CommonMeasure":
        """Fit  log size[target] - log size[source] = log |coefficient|  by least squares."""
        rows = np.arange(len(links.source))
        ends = np.tile(rows, 2), np.append(links.source, links.target)
        signs = np.repeat([-1.0, 1.0], len(rows))
        differences = coo_array((signs, ends), (len(rows), quantities)).tocsr()
        laplacian = differences.T @ diags_array(links.weight) @ differences
        _, group = connected_components(laplacian, directed=False)
        is_first = np.zeros(quantities)  # the first quantity of each group gets a size of 1
        is_first[np.unique(group, return_index=True)[1]] = 1.0
        sums = differences.T @ (links.weight * np.log(np.abs(links.coefficient)))
        return cls(group, np.exp(spsolve((laplacian + diags_array(is_first)).tocsc(), sums)))

    def smallest(self, amounts: Array) -> Array:
        """Return the smallest of the amounts in each quantity's group, in its own unit."""
        by_group = np.full(self.group.max() + 1, np.inf)
        np.minimum.at(by_group, self.group, amounts / self.sizes)
        return self.sizes * by_group[self.group]


def set_units(stage: Stage, ending: Stage, process: Process, steps: int) -> None:
    """Set `units` and `money_unit` in a problem's stage and in that of its terminal reward."""
    at = np.unique(np.linspace(0, steps, SAMPLED_STEPS).astype(int))
    factors = process.sample_factors(steps, at, SAMPLED_POINTS, stream(0, Purpose.PROBE))
    factors[0] = process.start
    sample = dict(zip(at.tolist(), factors, strict=True))
    last = {steps: sample.pop(steps)}

    # The quantities are the inventories, and then each stage's flows and constraints.
    q, first_of_ending = len(stage.inventories), len(stage.inventories) + stage.low.count
    of_limits = np.append(_limit_amounts(stage, sample), _limit_amounts(ending, last))
    both = zip(_links(stage, q), _links(ending, first_of_ending), strict=True)
    measure = _CommonMeasure.of(_Links(*map(np.concatenate, both)), q + len(of_limits))
    typical, apart_from_starts = (
        measure.smallest(np.append(_inventory_amounts(stage, sample, starts), of_limits))
        for starts in (stage.starts, np.zeros(q))
    )
    typical = np.maximum(typical, LEAST_START * np.nan_to_num(apart_from_starts, posinf=0.0))
    # A group that names no amount is only ever 0 or unbounded, so any measure serves it.
    largest = LARGEST_UNIT * np.where(np.isfinite(typical), typical, measure.sizes)

    inventory_units = np.minimum(stage.capacity, largest[:q])
    for own, first in ((stage, q), (ending, first_of_ending)):
        segment_units = np.minimum(_segment_ranges(own), largest[first + own.segments.flow])
        own.units = np.concatenate([inventory_units, segment_units, inventory_units])
    earnings = np.concatenate([_earnings(stage, sample), _earnings(ending, last)])
    revenue = _earnings(stage, sample, only_sales=True).min(initial=np.inf)
    if np.isfinite(revenue):
        earnings = earnings[earnings > revenue / OUTLIER_RATIO]
    is_penalty = earnings > OUTLIER_RATIO * earnings.min(initial=np.inf)
    stage.money_unit = ending.money_unit = typical_size(earnings[~is_penalty])


def _sizes(parameters: StageParameters, sample: FactorSample) -> Array:
    """Return the usual size of each parameter: the median of those that are finite and not 0.

    It is infinite for a parameter that has none.
    """
    sizes = np.abs(parameters.fixed)
    usual = _lower_medians(sizes)
    if columns := list(parameters.functions):
        sampled = np.vstack([parameters.at(step, x)[:, columns] for step, x in sample.items()])
        usual[columns] = _lower_medians(np.abs(sampled))
    return usual


def _lower_medians(sizes: Array) -> Array:
    """Return the lower median of each column's finite, positive entries, or else infinity."""
    ordered = np.sort(np.where(sizes > 0, sizes, np.inf), axis=0)
    middle = (np.isfinite(ordered).sum(axis=0) - 1).clip(0) // 2
    return ordered[middle, np.arange(sizes.shape[1])]


def _inventory_amounts(stage: Stage, sample: FactorSample, starts: Array) -> Array:
    """Return the amount (q,) that each inventory names, or else infinity.

    That is the most that it is sure to handle, or its usual maximum if that is less. The maximum of
    an inventory that no flow can fill says nothing.
    """
    inflows = np.nan_to_num(_sizes(stage.inflows, sample), posinf=0.0)
    handled = np.max([starts, inflows, stage.lowest.max(axis=0)], axis=0)
    runs_backwards = stage.low.extremes()[0, : len(stage.flows), None] < 0
    can_fill = ((stage.moves > 0) | ((stage.moves < 0) & runs_backwards)).any(axis=0)
    maxima = np.where(can_fill, _lower_medians(stage.highest), np.inf)
    return np.minimum(np.where(handled > 0, handled, np.inf), maxima)


def _limit_amounts(stage: Stage, sample: FactorSample) -> Array:
    """Return the least amount that each flow and each constraint names, or else infinity."""
    amounts = np.minimum(_sizes(stage.low, sample), _sizes(stage.high, sample))
    segments = stage.segments
    corners = np.abs([segments.offset + segments.low, segments.offset + segments.high])
    np.minimum.at(amounts, segments.flow, np.where(corners > 0, corners, np.inf).min(axis=0))
    return amounts


def _links(stage: Stage, first_flow: int) -> _Links:
    """Return a stage's coefficients. Its flows and constraints are numbered from `first_flow`."""
    q = len(stage.inventories)
    flow, inventory = np.nonzero(stage.moves)
    constraint, term = np.nonzero(stage.terms)
    return _Links(
        source=np.append(first_flow + flow, np.where(term < q, term, first_flow + term - q)),
        target=np.append(inventory, first_flow + len(stage.flows) + constraint),
        coefficient=np.append(stage.moves[flow, inventory], stage.terms[constraint, term]),
        weight=np.repeat([WEIGHT_OF_A_MOVE, 1.0], [len(flow), len(constraint)]),
    )


def _segment_ranges(stage: Stage) -> Array:
    """Return the least of each segment's width, its flow's range, and what fills an inventory."""
    ranges = (stage.high.fixed - stage.low.fixed)[:, : len(stage.flows)].max(axis=0)
    ranges = np.where(ranges > 0, ranges, np.inf)  # unknown, if a function sets the limit
    with np.errstate(divide="ignore"):
        filling = (stage.capacity / np.abs(stage.moves)).min(axis=1, initial=np.inf)
    widths = stage.segments.high - stage.segments.low
    return np.minimum(np.minimum(ranges, filling)[stage.segments.flow], widths)


def _earnings(stage: Stage, sample: FactorSample, only_sales: bool = False) -> Array:
    """Return what a unit of each segment usually earns or costs, for those that have a price.

    With `only_sales`, a segment must usually earn money, and must be unable to lose it by running
    backwards or through its curve.
    """
    segments = stage.segments
    prices = _sizes(stage.prices, sample)[segments.flow]
    counts = np.isfinite(prices) & (segments.slope != 0)
    if only_sales:
        sampled = np.vstack([stage.prices.at(step, x) for step, x in sample.items()])
        runs_forwards = stage.low.extremes()[0, : len(stage.flows)] >= 0
        is_sale = (np.median(sampled, axis=0) > 0) & runs_forwards
        counts &= is_sale[segments.flow] & (segments.slope > 0) & (segments.intercept >= 0)
    return prices[counts] * np.abs(segments.slope * stage.units[stage.segment_columns])[counts]
