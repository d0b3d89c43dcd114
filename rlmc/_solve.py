"""The entry points that turn a problem into a policy or an exact value."""

from time import perf_counter

from rlmc._bases import Functions, Polynomials
from rlmc._design import level_design
from rlmc._levels import Levels
from rlmc._policy import Policy
from rlmc._problem import Problem
from rlmc._processes import Autoregression, Scenarios
from rlmc._solvers.base import Solver
from rlmc._solvers.grid_discretisation import GridDiscretisation
from rlmc._solvers.local_regress_later import LocalRegressLater
from rlmc._solvers.quadrature import Quadrature
from rlmc.support.checks import count
from rlmc.support.streams import FIT, stream
from rlmc.support.threads import serial_blas


@serial_blas
def solve(
    problem: Problem, solver: Solver | None = None, *, seed: int = 0, accuracy: float | None = None
) -> Policy:
    """Fit a policy. The same seed gives the same policy.

    Without a solver it uses `LocalRegressLater`, or `GridDiscretisation` for factors that can
    only be simulated. `accuracy`, 1 by default, is then the one setting: more is slower and
    closer to the optimum.
    """
    _check(problem)
    if solver is None:
        solver = _recommended(problem, 1.0 if accuracy is None else accuracy)
    elif not isinstance(solver, Solver):
        raise TypeError(f"solver must be an instance such as rlmc.RegressLater(), got {solver!r}.")
    elif accuracy is not None:
        raise ValueError("accuracy tunes the recommended solver. Pass it or a solver, not both.")
    started = perf_counter()
    fit = solver._fit(problem, stream(seed, FIT))
    seconds, basis = perf_counter() - started, getattr(solver, "basis", None)
    return Policy(
        problem=problem,
        solver=repr(solver),
        seed=count("seed", seed, 0),
        seconds=seconds,
        decisions=fit.decisions,
        broken=fit.broken,
        _fit=fit.continuation,
        _region=fit.region,
        _basis=basis if isinstance(basis, Functions) else None,
    )


def _recommended(problem: Problem, accuracy: float) -> Solver:
    local = LocalRegressLater(accuracy=accuracy)
    if isinstance(problem.process, Autoregression):
        return local
    levels = tuple(level_design(problem, accuracy).sizes.tolist())
    paths = max(round(5_000 * accuracy**2), 100)
    if isinstance(problem.process, Scenarios):
        paths = len(problem.process.paths) - problem.process._held_out
    cubic = len(problem.process.start) <= 3 and paths >= 1_000
    return GridDiscretisation(Polynomials(degree=2 + cubic), paths=paths, levels=levels)


@serial_blas
def optimum(problem: Problem, *, resolution: float | None = None, levels: Levels = None) -> float:
    """The optimal value by `Quadrature`, without the memory that its policy would take."""
    _check(problem)
    return Quadrature(resolution=resolution, levels=levels)._optimum(problem)


def _check(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"Expected a problem such as rlmc.models.arbitrage(), got {problem!r}.")
