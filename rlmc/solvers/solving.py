"""The entry points that turn a problem into a policy or an exact value."""

from copy import deepcopy
from time import perf_counter

from rlmc.bases.own_functions import Functions
from rlmc.bases.polynomials import Polynomials
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.levels import Levels, check_grid_size, default_grid
from rlmc.bellman.piecewise_linear import PiecewiseLinear
from rlmc.bellman.polygon import Polygon
from rlmc.policies.policy import Policy
from rlmc.policies.rules import Rule, TableRule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem, check_problem
from rlmc.problems.processes import Scenarios
from rlmc.sddp.feasibility import feasible_regions
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.sddp.solver import Cuts
from rlmc.solvers.base import Fit, Solver
from rlmc.solvers.grid_discretisation import GridDiscretisation
from rlmc.solvers.local.solver import LocalRegressLater
from rlmc.solvers.quadrature import Quadrature
from rlmc.support.checks import count
from rlmc.support.streams import Purpose, stream
from rlmc.support.threads import serial_blas

# For factors that can only be simulated: paths at accuracy 1, and the fewest at any accuracy.
PATHS, FEWEST_PATHS = 5_000, 100
# A cubic has too many terms for more factors, or for fewer paths, than these.
CUBIC_FACTORS, CUBIC_PATHS = 3, 1_000


@serial_blas
def solve(
    problem: Problem, solver: Solver | None = None, *, seed: int = 0, accuracy: float | None = None
) -> Policy:
    """Fit a policy. The same seed gives the same policy.

    Without a solver it uses `LocalRegressLater`; `GridDiscretisation` for factors that can only
    be simulated; and `Cuts` for a linear problem that a small grid would not solve exactly.
    `accuracy`, 1 by default, is then the one setting: more is slower and closer to the optimum.
    """
    check_problem(problem)
    if solver is None:
        solver = recommended(problem, 1.0 if accuracy is None else accuracy)
    elif not isinstance(solver, Solver):
        raise TypeError(
            f"solver must be an instance such as rlmc.RegressLater(), or of your own subclass of "
            f"rlmc.Solver, got {solver!r}."
        )
    elif accuracy is not None:
        raise ValueError("accuracy tunes the recommended solver. Pass it or a solver, not both.")
    problem.process.check_draws(problem.steps)
    started = perf_counter()
    # A copy, in case it keeps results on itself, which its next fit would then overwrite.
    fit = deepcopy(solver).fit(problem, stream(seed, Purpose.FIT))
    seconds, basis = perf_counter() - started, getattr(solver, "basis", None)
    _check_fit(fit, problem, f"{type(solver).__name__}.fit()")
    return Policy(
        problem=problem,
        solver=repr(solver),
        seed=count("seed", seed, 0),
        seconds=seconds,
        decisions=fit.decisions,
        broken=fit.broken,
        rule=fit.rule,
        region=fit.region,
        basis=basis if isinstance(basis, Functions) else None,
    )


def _check_fit(fit: object, problem: Problem, whose: str) -> None:
    if not (isinstance(fit, Fit) and isinstance(fit.rule, Rule)):
        raise TypeError(
            f"{whose} must return rlmc.Fit(rule), with a GreedyRule or a DirectRule, got "
            f"{fit!r:.200}."
        )
    if fit.rule.problem is not problem:
        raise ValueError(
            f"{whose} made its rule for another problem. Use the one that it is given."
        )
    if not isinstance(
        fit.rule, TableRule | CutRule
    ):  # a user's code, which should work on any states
        fit.rule.choose(States(0, problem.process.start[None], problem.start_inventory[None]))


def recommended(problem: Problem, accuracy: float) -> Solver:
    local, process = LocalRegressLater(accuracy=accuracy), problem.process  # it checks accuracy
    if isinstance(problem, LinearProblem) and not _suits_a_grid(problem):
        return Cuts(accuracy=accuracy)
    check_grid_size(problem, accuracy)
    if isinstance(process, Autoregression | MarkovChain):
        return local
    paths = max(round(PATHS * accuracy**2), FEWEST_PATHS)
    if isinstance(process, Scenarios):
        paths = len(process.training)
    degree = 3 if len(process.start) <= CUBIC_FACTORS and paths >= CUBIC_PATHS else 2
    levels = tuple(default_grid(problem, accuracy).sizes.tolist())
    return GridDiscretisation(Polynomials(degree=degree), paths=paths, levels=levels)


def _suits_a_grid(problem: LinearProblem) -> bool:
    """Whether its flows can be maximised exactly, and from every level."""
    if problem.beyond_a_grid or not isinstance(maximiser_for(problem), PiecewiseLinear | Polygon):
        return False
    has_law = isinstance(problem.process, Autoregression | MarkovChain)
    return not has_law or not any(len(region.normals) for region in feasible_regions(problem))


@serial_blas
def optimum(problem: Problem, *, resolution: float | None = None, levels: Levels = None) -> float:
    """The optimal value by `Quadrature`, without the memory that its policy would take."""
    check_problem(problem)
    return Quadrature(resolution=resolution, levels=levels).optimum(problem)
