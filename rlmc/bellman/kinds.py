"""The one place that tells the kinds of control apart."""

from rlmc.bellman.finite import FiniteSet
from rlmc.bellman.line import Line
from rlmc.bellman.maximiser import Maximiser
from rlmc.bellman.piecewise_linear import PiecewiseLinear
from rlmc.bellman.polygon import Polygon
from rlmc.bellman.search import Search
from rlmc.problems.controls import Finite
from rlmc.problems.problem import Problem


def maximiser_for(problem: Problem, thoroughness: int = 1) -> Maximiser:
    """`thoroughness` is for controls that must be searched."""
    controls, inventories = problem.controls, len(problem.capacity)
    if isinstance(controls, Finite):
        return FiniteSet(problem)
    if controls.linear and len(controls.names) == 1:
        return PiecewiseLinear(problem) if inventories == 1 else Line(problem)
    if controls.linear and len(controls.names) == inventories == 2:
        return Polygon(problem)
    return Search(problem, thoroughness)
