"""A `CutRule` as plain arrays. For each step n there are

    n.planes                               the planes
    n.weights, n.parents, n.starts         their parents, as the three arrays of a CSR matrix
    n.normals, n.limits, n.cautious        the region after the step

and, for an autoregression, the nodes: `counts` and the fields of `Axes`.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rlmc.problems.autoregression import require_autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.sddp.feasibility import Region
from rlmc.sddp.nodes import Axes, ChainStates, Hats, Nodes
from rlmc.sddp.problem import LinearProblem
from rlmc.support.arrays import Array


class CutArrays(NamedTuple):
    """The fields of a `CutRule`, other than its problem."""

    nodes: Nodes
    regions: list[Region]
    planes: list[Array]
    parents: list[csr_array]


def arrays_of(rule: CutArrays) -> dict[str, Array]:
    nodes = rule.nodes
    arrays = {"counts": nodes.counts, **nodes.axes._asdict()} if isinstance(nodes, Hats) else {}
    for n, (planes, parents) in enumerate(zip(rule.planes, rule.parents, strict=True)):
        region = rule.regions[n + 1]
        own = {"planes": planes, "normals": region.normals, "limits": region.limits}
        own["cautious"] = np.array(region.is_cautious)
        own |= {"weights": parents.data, "parents": parents.indices, "starts": parents.indptr}
        arrays |= {f"{n}.{name}": array for name, array in own.items()}
    return arrays


def from_arrays(problem: LinearProblem, arrays: dict[str, Array]) -> CutArrays:
    steps, q = range(problem.steps), len(problem.capacity)
    nodes: Nodes
    if isinstance(problem.process, MarkovChain):
        nodes = ChainStates(problem.process)
    else:
        axes = Axes(*(arrays[name] for name in Axes._fields))
        nodes = Hats(require_autoregression(problem.process, "Cuts"), axes, arrays["counts"])
    planes, parents = [arrays[f"{n}.planes"] for n in steps], []
    for n, later_cuts in enumerate([*(own.shape[1] for own in planes[1:]), 1]):
        size, cuts, width = planes[n].shape
        if (size, width) != (len(nodes.points(n + 1)), 1 + q) or not np.isfinite(planes[n]).all():
            raise ValueError(f"the cuts of step {n} do not match the nodes")
        parts = tuple(arrays[f"{n}.{name}"] for name in ("weights", "parents", "starts"))
        parents.append(csr_array(parts, shape=(size * cuts, later_cuts)))
        parents[-1].check_format()
    inner = [
        Region(arrays[f"{n}.normals"], arrays[f"{n}.limits"], bool(arrays[f"{n}.cautious"]))
        for n in steps
    ]
    anywhere = Region.anywhere(q)
    return CutArrays(nodes, [anywhere, *inner, anywhere], planes, parents)
