"""A `CutPool` as the plain arrays of a policy file. Released files use these keys, so they stay.

    n.planes                          the Benders cuts of step n
    n.weights, n.parents, n.starts    their parents, as the data, indices and indptr of a CSR matrix
    n.normals, n.limits               the feasibility cuts on step n's outgoing inventories
    n.cautious                        whether those cuts are conservative (see `feasibility.py`)

For an autoregression, `counts` and the fields of `FactorAxes` describe the nodes. Nodes that
reach into the tails have `knots` and `knot_counts` in place of `counts`.
"""

import numpy as np
from scipy.sparse import csr_array

from rlmc.problems.autoregression import require_autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.sddp.axes import FactorAxes
from rlmc.sddp.cut_pool import CutPool
from rlmc.sddp.feasible_sets import FeasibleSet
from rlmc.sddp.nodes import ChainNodes, GridNodes, Nodes, WideNodes
from rlmc.sddp.problem import LinearProblem
from rlmc.support.arrays import Array


def pool_to_arrays(pool: CutPool) -> dict[str, Array]:
    """Return the arrays to save, by their keys."""
    arrays: dict[str, Array] = {}
    if isinstance(pool.nodes, WideNodes):
        arrays |= {"knots": pool.nodes.table, "knot_counts": pool.nodes.counts}
        arrays |= pool.nodes.axes._asdict()
    elif isinstance(pool.nodes, GridNodes):
        arrays |= {"counts": pool.nodes.counts, **pool.nodes.axes._asdict()}
    for n, (cuts, parents) in enumerate(zip(pool.cuts, pool.parents, strict=True)):
        feasible = pool.feasible_sets[n + 1]
        arrays |= {
            f"{n}.planes": cuts,
            f"{n}.normals": feasible.normals,
            f"{n}.limits": feasible.limits,
            f"{n}.cautious": np.array(feasible.is_conservative),
            f"{n}.weights": parents.data,
            f"{n}.parents": parents.indices,
            f"{n}.starts": parents.indptr,
        }
    return arrays


def pool_from_arrays(problem: LinearProblem, arrays: dict[str, Array]) -> CutPool:
    """Rebuild a pool, and raise an error if the arrays do not fit the problem."""
    steps, q = range(problem.steps), len(problem.capacity)
    nodes = _nodes(problem, arrays)
    cuts, parents = [arrays[f"{n}.planes"] for n in steps], []
    # Step N, the terminal reward, has the single cut θ <= 0.
    next_counts = [*(own.shape[1] for own in cuts[1:]), 1]
    for n in steps:
        node_count, count, width = cuts[n].shape
        has_shape = (node_count, width) == (len(nodes.points(n + 1)), 1 + q)
        if not (has_shape and np.isfinite(cuts[n]).all()):
            raise ValueError(f"the cuts of step {n} are not finite, or do not match the nodes")
        csr = tuple(arrays[f"{n}.{name}"] for name in ("weights", "parents", "starts"))
        parents.append(csr_array(csr, shape=(count * node_count, next_counts[n])))
        parents[n].check_format()
    saved_sets = [
        FeasibleSet(arrays[f"{n}.normals"], arrays[f"{n}.limits"], bool(arrays[f"{n}.cautious"]))
        for n in steps
    ]
    unrestricted = FeasibleSet.without_cuts(q)
    return CutPool(problem, nodes, [unrestricted, *saved_sets, unrestricted], cuts, parents)


def _nodes(problem: LinearProblem, arrays: dict[str, Array]) -> Nodes:
    if isinstance(problem.process, MarkovChain):
        return ChainNodes(problem.process)
    axes = FactorAxes(*(arrays[name] for name in FactorAxes._fields))
    process = require_autoregression(problem.process, "Cuts")
    if "knots" not in arrays:
        return GridNodes(process, axes, arrays["counts"])
    nodes = WideNodes(process, axes, arrays["knot_counts"], arrays["knots"])
    if not all(
        (np.diff(own) > 0).all() for n in range(problem.steps) for own in nodes.knots(n + 1)
    ):
        raise ValueError("the knots of the cuts' nodes are not in rising order")
    return nodes
