"""Linear problems, solved by stochastic dual dynamic programming (SDDP)."""

from rlmc.policies.kinds import STORABLE_RULES
from rlmc.sddp.bounds import solve_linear_relaxation
from rlmc.sddp.parts import Constraint, Flow, Inventory, Worth
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.sddp.solver import Cuts, default_linear_solver
from rlmc.solvers.solving import default_solver
from rlmc.valuation.bounds import solve_relaxation

__all__ = ["Constraint", "Cuts", "Flow", "Inventory", "LinearProblem", "Worth"]

# The core never imports this folder. These lines tell it how a linear problem is solved, bounded
# and loaded. They always run in time, since no `LinearProblem` can be made without this import.
default_solver.register(LinearProblem, default_linear_solver)
solve_relaxation.register(LinearProblem, solve_linear_relaxation)
STORABLE_RULES.append(CutRule)
