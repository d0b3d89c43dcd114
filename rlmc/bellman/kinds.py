"""Picks the maximiser that suits a problem's controls."""

from rlmc.bellman.finite import FiniteSet
from rlmc.bellman.line import Line
from rlmc.bellman.maximiser import Maximiser
from rlmc.bellman.piecewise_linear import PiecewiseLinear
from rlmc.bellman.polygon import Polygon
from rlmc.bellman.search import PatternSearch
from rlmc.problems.controls import Finite
from rlmc.problems.problem import Problem


def maximiser_for(problem: Problem, thoroughness: int = 1) -> Maximiser:
    """Return the maximiser for the problem's kind of control.

    `thoroughness` matters only to controls that have no exact maximiser. See `PatternSearch`.
    """
    controls, inventories = problem.controls, len(problem.capacity)
    if isinstance(controls, Finite):
        return FiniteSet(problem)
    if controls.linear and len(controls.names) == 1:
        return PiecewiseLinear(problem) if inventories == 1 else Line(problem)
    if controls.linear and len(controls.names) == inventories == 2:
        return Polygon(problem)
    return PatternSearch(problem, thoroughness)
