"""Cuts at every node from the subproblems of only a few (Higle and Sen, 1991).

Nodes form a *group* if their subproblems differ only in bounds and inflows, as independent draws
from a history of inflows do. Their dual programmes then have the same feasible set. By weak
duality, the duals found at one node give a valid cut at every node of its group: the slopes stay,
and the intercept moves by the duals times the change in the bounds. So a large group solves only a
sample of its subproblems, and each node takes the lowest cut that is available to it.
"""

from typing import NamedTuple

import numpy as np

from rlmc.sddp.programmes import ProgrammeBatch
from rlmc.sddp.subproblems import StageSubproblems, SubproblemSolutions, with_leading_one
from rlmc.support.arrays import Array, Indices, distinct_rows

# At each trial point, at least this many nodes of a group are solved, or all of a smaller group.
FEWEST_SOLVED_PER_GROUP = 4


class SubproblemSample(NamedTuple):
    """The S pairs of a node and a trial point whose subproblems are solved."""

    group_of_node: Indices  # (J,)
    node: Indices  # (S,)
    trial: Indices  # (S,)


class NodeCuts(NamedTuple):
    """A cut for each of J nodes and T trial points."""

    cuts: Array  # (J, T, 1 + q)
    origins: Indices  # (J, T), numbered as `CutPool.add` describes


def sample_subproblems(
    at_nodes: StageSubproblems, trials: int, budget: int, rng: np.random.Generator
) -> SubproblemSample:
    """Return the pairs of a node and a trial point to solve, for `trials` trial points.

    The groups divide a `budget` of subproblems in proportion to their sizes. The budget is exceeded
    where it would give a group fewer than `FEWEST_SOLVED_PER_GROUP` nodes at each trial point.
    Within a group, the trial points take the shuffled nodes in turn.
    """
    group_of_node = _groups(at_nodes)
    nodes, trial_indices = [], []
    for group in range(group_of_node.max() + 1):
        members = rng.permutation(np.flatnonzero(group_of_node == group))
        affordable = budget * len(members) // len(group_of_node) // trials
        per_trial = min(len(members), max(FEWEST_SOLVED_PER_GROUP, affordable))
        nodes.append(np.resize(members, trials * per_trial))
        trial_indices.append(np.arange(trials).repeat(per_trial))
    return SubproblemSample(group_of_node, np.concatenate(nodes), np.concatenate(trial_indices))


def cuts_at_all_nodes(
    at_nodes: StageSubproblems,
    trial_points: Array,
    sample: SubproblemSample,
    solutions: SubproblemSolutions,
    solved_cuts: Array,
    old_cuts: Array,
) -> NodeCuts:
    """Return a cut for every node and trial point, from those of the sample that was solved.

    Args:
        at_nodes: the subproblems of all J nodes.
        trial_points: (T, q).
        solutions, solved_cuts: the sample's solutions, and their cuts (S, 1 + q).
        old_cuts: (J, K, 1 + q), the cuts that the pool already has.
    """
    nodes, trials, solved = len(sample.group_of_node), len(trial_points), len(solved_cuts)
    cuts = np.empty((nodes, trials, solved_cuts.shape[1]))
    origins = np.empty((nodes, trials), np.int64)
    cuts[sample.node, sample.trial] = solved_cuts
    origins[sample.node, sample.trial] = np.arange(solved)

    group_of_solved = sample.group_of_node[sample.node]
    has_gaps = np.bincount(group_of_solved) < np.bincount(sample.group_of_node) * trials
    points = with_leading_one(trial_points)
    for group in np.flatnonzero(has_gaps):
        members = np.flatnonzero(sample.group_of_node == group)
        donors = np.flatnonzero(group_of_solved == group)  # the solutions that lend their duals
        dual_values = _dual_values(at_nodes.programmes.take(members), solutions, donors)
        at_own_node = dual_values[members.searchsorted(sample.node[donors]), np.arange(len(donors))]
        intercepts = solved_cuts[donors, 0] + dual_values - at_own_node  # (members, donors)
        slopes = solved_cuts[donors, 1:]
        rises = trial_points @ slopes.T  # (T, donors)

        for node, own_intercepts in zip(members, intercepts, strict=True):
            best = (rises + own_intercepts).argmin(axis=1)  # the best donor at each trial point
            borrowed = np.column_stack([own_intercepts[best], slopes[best]])
            old_origins = solved + node + nodes * np.arange(old_cuts.shape[1])
            cuts[node], origins[node] = _lowest_cuts(
                points, np.vstack([borrowed, old_cuts[node]]), np.append(donors[best], old_origins)
            )
    return NodeCuts(cuts, origins)


def _groups(at_nodes: StageSubproblems) -> Indices:
    """Return each node's group, (J,). Nodes of one group have the same prices and cuts."""
    value_to_go = at_nodes.value_to_go
    in_common = at_nodes.programmes.objective, value_to_go.set_of, value_to_go.feasibility.limits
    return distinct_rows(np.column_stack(in_common)).which


def _dual_values(
    programmes: ProgrammeBatch, solutions: SubproblemSolutions, donors: Indices
) -> Array:
    """Return the dual objective of each programme under each donor's duals: (programmes, donors).

    Bounds that all the programmes share are left out, since only differences between the
    programmes are needed, and such a bound may be infinite.
    """
    duals = np.hstack([solutions.column_duals[donors], solutions.row_duals[donors]])
    values = programmes.constant[:, None]
    for bounds, duals_of_side in [
        (programmes.upper_bounds, duals.clip(min=0)),
        (programmes.lower_bounds, duals.clip(max=0)),
    ]:
        differs = (bounds != bounds[0]).any(axis=0)
        values = values + bounds[:, differs] @ duals_of_side[:, differs].T
    return values


def _lowest_cuts(points: Array, candidates: Array, origins: Indices) -> tuple[Array, Indices]:
    """Return the lowest candidate cut at each of the points (T, 1 + q).

    Also return that cut's entry in `origins`, which says where it came from; see `CutPool.add`.
    """
    lowest = (points @ candidates.T).argmin(axis=1)
    return candidates[lowest], origins[lowest]
