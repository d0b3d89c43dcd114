"""Turns the solution of one path's linear programme into a plan that breaks no exclusion.

Two flows that exclude each other often run at once only because that costs nothing. Stopping the
lesser then loses nothing, and takes one more linear programme. Otherwise branch and bound searches.
"""

import warnings

import numpy as np

from rlmc.sddp.highs import Status, solve_programmes
from rlmc.sddp.mixed_integer import solve_mixed_integer
from rlmc.sddp.phase_one import REMEDY
from rlmc.sddp.programmes import ProgrammeBatch
from rlmc.sddp.scaling import Scaling
from rlmc.sddp.stages import Stage
from rlmc.support.arrays import Array, Indices
from rlmc.support.deadline import seconds_left
from rlmc.support.tolerances import NEGLIGIBLE, ROUNDING
from rlmc.support.warnings import AccuracyWarning

# Branch and bound stops after this many nodes, and warns of its gap.
MOST_BRANCH_NODES = 2_000
# It also stops at the deadline, but gets at least this many seconds, since the fit comes before it.
FEWEST_SECONDS = 10.0


def without_exclusions(
    programme: ProgrammeBatch, stage: Stage, steps: int, relaxed: Array
) -> Array:
    """Return the best columns (1, columns) in which no two flows that exclude each other run.

    Args:
        programme: one path's, whose first columns are those of `steps` stages.
        relaxed: (1, columns), its optimal solution, which may break exclusions.
    """
    by_step = np.arange(steps * stage.width).reshape(steps, stage.width)
    if not stage.broken_exclusions(stage.flow_amounts(relaxed[0, by_step])).any():
        return relaxed
    # An exclusive flow has no curve, and so a single column in each step.
    segments = stage.segments.flow.searchsorted(stage.exclusive_pairs)
    pairs = by_step[:, stage.segment_columns.start + segments].reshape(-1, 2)
    idle = pairs[relaxed[0, pairs] <= ROUNDING * programme.units[pairs]]
    stopped = np.append(idle, by_step[stage.columns_to_stop(relaxed[0, by_step])])
    one_way = solve_programmes(programme.with_bounds(stopped, 0.0, 0.0), None, stage.money_unit)
    plans = [one_way.columns] if one_way.status[0] == Status.SOLVED else []

    (bound,) = programme.value_at(relaxed)
    if plans and bound - programme.value_at(plans[0])[0] <= NEGLIGIBLE * stage.money_unit:
        return plans[0]
    return _search(programme, pairs, stage.money_unit, plans, bound)


def _search(
    programme: ProgrammeBatch, pairs: Indices, money_unit: float, plans: list[Array], bound: float
) -> Array:
    """Return the best of `plans` and of what branch and bound finds. None earns over `bound`."""
    switches, with_switches = programme.next_columns(len(pairs)), programme.with_switches(*pairs.T)
    scaling, seconds = Scaling.of(with_switches, money_unit), max(seconds_left(), FEWEST_SECONDS)
    scaled = scaling.applied_to(with_switches)
    found = solve_mixed_integer(scaled, switches, MOST_BRANCH_NODES, seconds=seconds)
    if found is not None:
        plans = [*plans, (found.columns * scaling.columns)[None, : len(programme.units)]]
        bound = min(bound, found.bound * money_unit)
    if not plans:
        raise ValueError(
            "No plan was found that meets the limits without running two flows that exclude each "
            f"other. {REMEDY}"
        )
    values = np.concatenate([programme.value_at(plan) for plan in plans])
    if found is None or not found.is_optimal:
        gap = (bound - values.max()) / max(abs(values.max()), money_unit)
        warnings.warn(
            f"The plan may not be the best: the search stopped after {MOST_BRANCH_NODES:,} nodes "
            "of branch and bound, or when time ran out, and another plan could earn up to "
            f"{gap:.2%} more.",
            AccuracyWarning,
            stacklevel=4,
        )
    return plans[values.argmax()]
