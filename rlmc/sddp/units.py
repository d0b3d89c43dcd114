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
# Where coefficients disagree about the common measure, what a flow moves counts this many times as
# much as a term of a constraint, which may be tiny or huge by design.
WEIGHT_OF_A_MOVE = 100
# A flow that earns or costs more than this many times the least of any flow is taken for a penalty,
# which does not affect the unit of money.
PENALTY_RATIO = 1e3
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


def set_units(stage: Stage, ending: Stage, process: Process, steps: int) -> None:
    """Set `units` and `money_unit` in a problem's stage and in that of its terminal reward."""
    at = np.unique(np.linspace(0, steps, SAMPLED_STEPS).astype(int))
    factors = process.sample_factors(steps, at, SAMPLED_POINTS, stream(0, Purpose.PROBE))
    factors[0] = process.start
    sample = dict(zip(at.tolist(), factors, strict=True))
    last = {steps: sample.pop(steps)}

    # The quantities are the inventories, and then each stage's flows and constraints.
    q, first_of_ending = len(stage.inventories), len(stage.inventories) + stage.low.count
    amounts = np.concatenate(
        [
            _inventory_amounts(stage, sample),
            _limit_amounts(stage, sample),
            _limit_amounts(ending, last),
        ]
    )
    both = zip(_links(stage, q), _links(ending, first_of_ending), strict=True)
    largest = LARGEST_UNIT * _typical_amounts(amounts, _Links(*map(np.concatenate, both)))

    inventory_units = np.minimum(stage.capacity, largest[:q])
    for own, first in ((stage, q), (ending, first_of_ending)):
        segment_units = np.minimum(_segment_ranges(own), largest[first + own.segments.flow])
        own.units = np.concatenate([inventory_units, segment_units, inventory_units])
    earnings = np.concatenate([_earnings(stage, sample), _earnings(ending, last)])
    is_penalty = earnings > PENALTY_RATIO * earnings.min(initial=np.inf)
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


def _inventory_amounts(stage: Stage, sample: FactorSample) -> Array:
    """Return the amount (q,) that each inventory names.

    That is the most that it is sure to handle, or its usual maximum if that is less.
    """
    inflows = np.nan_to_num(_sizes(stage.inflows, sample), posinf=0.0)
    handled = np.max([stage.starts, inflows, stage.lowest.max(axis=0)], axis=0)
    return np.minimum(np.where(handled > 0, handled, np.inf), _lower_medians(stage.highest))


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


def _typical_amounts(amounts: Array, links: _Links) -> Array:
    """Return the typical amount of each quantity's group, in the quantity's own unit.

    A group that names no amount is only ever 0 or unbounded, so any measure serves it.
    """
    size, rows = len(amounts), np.arange(len(links.source))
    ends = np.tile(rows, 2), np.append(links.source, links.target)
    differences = coo_array((np.repeat([-1.0, 1.0], len(rows)), ends), (len(rows), size)).tocsr()
    laplacian = differences.T @ diags_array(links.weight) @ differences
    groups, group = connected_components(laplacian, directed=False)

    # Fit  log measure[target] - log measure[source] = log |coefficient|  by least squares, with a
    # measure of 1 for the first quantity of each group.
    is_first = np.zeros(size)
    is_first[np.unique(group, return_index=True)[1]] = 1.0
    sums = differences.T @ (links.weight * np.log(np.abs(links.coefficient)))
    measure = np.exp(spsolve((laplacian + diags_array(is_first)).tocsc(), sums))

    smallest = np.full(groups, np.inf)
    np.minimum.at(smallest, group, amounts / measure)
    return measure * np.where(np.isfinite(smallest), smallest, 1.0)[group]


def _segment_ranges(stage: Stage) -> Array:
    """Return the least of each segment's width, its flow's range, and what fills an inventory."""
    ranges = (stage.high.fixed - stage.low.fixed)[:, : len(stage.flows)].max(axis=0)
    ranges = np.where(ranges > 0, ranges, np.inf)  # unknown, if a function sets the limit
    with np.errstate(divide="ignore"):
        filling = (stage.capacity / np.abs(stage.moves)).min(axis=1, initial=np.inf)
    widths = stage.segments.high - stage.segments.low
    return np.minimum(np.minimum(ranges, filling)[stage.segments.flow], widths)


def _earnings(stage: Stage, sample: FactorSample) -> Array:
    """Return what a unit of each segment usually earns or costs, for those that have a price."""
    prices, slopes = _sizes(stage.prices, sample)[stage.segments.flow], stage.segments.slope
    has_a_price = np.isfinite(prices) & (slopes != 0)
    return prices[has_a_price] * np.abs(slopes * stage.units[stage.segment_columns])[has_a_price]
