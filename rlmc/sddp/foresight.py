"""A linear problem with foresight: one linear programme for each path of the factors."""

import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rlmc.sddp.feasibility import REMEDY, Region, fences_after
from rlmc.sddp.highs import Entries, Solutions, Status, solve_each
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.subproblems import fenced
from rlmc.support.arrays import Array
from rlmc.support.warnings import AccuracyWarning

# The search among flows that exclude each other stops here, and says how far it got.
MOST_NODES = 2_000


class WholePaths:
    """The stages side by side, each holding what the last one left.

    Attributes:
        held: (steps + 1, q), the columns of the inventories.
        of_steps: (steps, the stage's columns), those of each step.
    """

    def __init__(self, problem: LinearProblem, x: Array, regions: list[Region] | None) -> None:
        q, size, steps = len(problem.capacity), x.shape[1], range(problem.steps + 1)
        regions = regions or [Region.anywhere(q)] * (len(steps) + 1)
        stages = [problem.stage_at(step) for step in steps]
        numbers = [stages[step].numbers(step, x[step]) for step in steps]
        fences = [fences_after(problem, regions[step + 1], step, x[step]) for step in steps]
        starts = np.cumsum([0, *(stage.columns for stage in stages)])
        self._x, self._problem = x, problem
        self.held = starts[:-1, None] + np.arange(q)  # (steps + 1, q) columns
        self.of_steps = np.arange(starts[-2]).reshape(problem.steps, -1)

        each = sparse.block_diag(
            [sparse.csr_array(fenced(stages[step], step, fences[step].normals)) for step in steps]
        )
        columns, taken_over = sparse.eye_array(starts[-1], format="csr"), self.held[1:].ravel()
        matrix = sparse.vstack([each, columns[taken_over] - columns[taken_over - q]], "csr").tocoo()
        self._matrix = Entries(matrix.row, matrix.col, matrix.data[None])
        self._units = np.concatenate([stage.units for stage in stages])
        self._prices = np.hstack([own.prices for own in numbers])
        self._constant = np.sum([own.constant for own in numbers], axis=0)

        def side(limits: list[Array], of_fences: list[Array], of_held: Array) -> Array:
            of_columns, of_rows = [], []
            for own, stage, fence in zip(limits, stages, of_fences, strict=True):
                of_columns.append(own[:, : stage.columns])
                of_rows += [own[:, stage.columns :], fence]
            whole = np.hstack([*of_columns, *of_rows, np.zeros((size, len(taken_over)))])
            whole[:, self.held] = np.vstack([problem.start_inventory, of_held[1:]])
            return whole

        no_fences = [np.full(fence.limits.shape, -np.inf) for fence in fences]
        self.low = side([own.low for own in numbers], no_fences, problem.lowest)
        self.high = side([own.high for own in numbers], [f.limits for f in fences], problem.highest)

    def charge(self, penalties: Array) -> None:
        self._constant = self._constant - penalties[..., 0].sum(axis=0)
        self._prices[:, self.held[1:]] -= penalties[..., 1:].swapaxes(0, 1)

    def solve(self) -> Solutions:
        return solve_each(self._matrix, self._units, self._prices, self.low, self.high)

    def values(self, found: Solutions) -> Array:
        for path in np.flatnonzero(found.status != Status.SOLVED):
            raise ValueError(
                f"Even with foresight the problem is {Status(found.status[path]).name.lower()} on "
                f"a path whose factors range from {self._x[:, path].min(axis=0)} to "
                f"{self._x[:, path].max(axis=0)}. Check its limits at those."
            )
        return (found.columns * self._prices).sum(axis=1) + self._constant

    def first_excess(self, found: Solutions) -> str:
        """The first place at which a solution earns more than any policy could, if there is one."""
        for step, x in enumerate(self._x):
            stage = self._problem.stage_at(step)
            columns = found.columns[:, self.held[step, 0] :][:, : stage.columns]
            if cause := stage.not_concave(step, x, columns):
                return f"at step {step} the reward is not concave: {cause}"
        return ""

    def without_clashes(self, found: Solutions) -> Solutions:
        """For one path, whose flows are bounded: the best in which none excludes another."""
        stage, columns = self._problem.stage, len(self._units)
        if not stage.clashes(stage.flows_in(found.columns[0, self.of_steps])).any():
            return found
        # A switch z for each pair and step: first <= its most × z, second <= its most × (1 - z).
        of_flow = stage.flowing.start + stage.segments.flow.searchsorted(stage.pairs)
        first, second = self.of_steps[:, of_flow].reshape(-1, 2).T
        (low,), (high,), (row, column, (value,)) = self.low, self.high, self._matrix
        each, switches = sparse.eye_array(columns, format="csr"), np.ones(len(first))
        own = sparse.csr_array((value, (row, column)), (len(low) - columns, columns))
        blocks = [
            [own, None],
            [each[first], sparse.diags_array(-high[first])],
            [each[second], sparse.diags_array(high[second])],
        ]
        least, most = (
            [low[columns:], 0 * switches - np.inf, 0 * switches - np.inf],
            [high[columns:], 0 * switches, high[second]],
        )
        best = milp(
            np.append(-self._prices[0], 0 * switches),
            constraints=LinearConstraint(
                sparse.block_array(blocks), np.concatenate(least), np.concatenate(most)
            ),
            integrality=np.append(np.zeros(columns), switches),
            bounds=Bounds(
                np.append(low[:columns], 0 * switches), np.append(high[:columns], switches)
            ),
            options={"node_limit": MOST_NODES},
        )
        if best.x is None:
            raise ValueError(f"No plan was found in which no flow excludes another. {REMEDY}")
        if not best.success:
            warnings.warn(
                f"The plan may not be the best: others could earn {best.mip_gap:.2%} more.",
                AccuracyWarning,
                stacklevel=2,
            )
        return found._replace(columns=best.x[None, :columns])
