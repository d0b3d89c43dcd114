"""Feasibility cuts, and the sets of inventories that they bound.

A linear problem need not have relatively complete recourse: a decision that is feasible now may
put a later limit out of reach. A *feasibility cut* is a linear inequality on the inventories that
rules such decisions out. `feasibility.py` finds the cuts.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rlmc.problems.chains import MarkovChain
from rlmc.problems.processes import Process
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.sddp.stages import Stage
from rlmc.support.arrays import Array, Mask
from rlmc.support.tolerances import ROUNDING


class ConflictingLimits(NamedTuple):
    """The limits that cannot all be met at one step. It prints as a clause of an error message."""

    step: int
    factors: Array
    names: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"at step {self.step}, for the factors {self.factors}, these cannot all be met: "
            f"{', '.join(self.names)}"
        )


class FeasibilityCuts(NamedTuple):
    """The F cuts on the decisions at M states:  normals · outgoing inventory <= limits."""

    normals: Array  # (F, q)
    limits: Array  # (M, F)

    def added_to(self, programmes: ProgrammeBatch, stage: Stage) -> ProgrammeBatch:
        """Return the stage's M programmes, with a further row for each cut."""
        if not len(self.normals):
            return programmes
        rows = SparseMatrix.from_dense(self.normals, first_column=stage.outgoing.start)
        return programmes.with_rows(rows, -np.inf, self.limits)


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The inventories from which a step, and every later one, is feasible:

        normals · incoming inventory <= limits[state].

    Attributes:
        normals: (F, q), a row for each feasibility cut.
        limits: (states, F) if the set depends on the state of a Markov chain, and otherwise
            (1, F). A limit is infinite in the states to which its cut does not apply.
        is_conservative: whether the cuts may also exclude feasible inventories. See
            `feasibility.py`.
        causes: the limits that gave rise to each cut, for error messages. They are not saved, so
            a loaded policy has none.
    """

    normals: Array
    limits: Array
    is_conservative: bool = False
    causes: tuple[ConflictingLimits, ...] = ()

    @classmethod
    def without_cuts(cls, q: int, states: int = 1, is_conservative: bool = False) -> "FeasibleSet":
        """Return the set that allows any q inventories. `states` counts the rows of `limits`."""
        return cls(np.empty((0, q)), np.empty((states, 0)), is_conservative)

    def with_cut(
        self, normal: Array, limit: float, states: Mask, cause: ConflictingLimits
    ) -> "FeasibleSet":
        """Return the set with one more cut, for the rows of `limits` that `states` marks.

        If a cut with the same normal exists, that one is tightened instead.
        """
        new_limits = np.where(states, limit, np.inf)
        is_parallel = np.isclose(self.normals, normal, rtol=ROUNDING, atol=0).all(axis=1)
        if is_parallel.any():
            limits, k = self.limits.copy(), is_parallel.argmax()
            limits[:, k] = np.minimum(limits[:, k], new_limits)
            return replace(self, limits=limits)
        return replace(
            self,
            normals=np.vstack([self.normals, normal]),
            limits=np.column_stack([self.limits, new_limits]),
            causes=(*self.causes, cause),
        )

    def cuts_on_decisions(self, process: Process, step: int, factors: Array) -> FeasibilityCuts:
        """Return the cuts that keep decisions at `step` within this set, which is step + 1's.

        For each row of the factors (M, p), a cut takes its tightest limit among the chain's
        states that can follow.
        """
        if len(self.limits) == 1 or not len(self.normals):
            return FeasibilityCuts(self.normals, self.limits[:1].repeat(len(factors), axis=0))
        assert isinstance(process, MarkovChain)
        can_follow = process.chances_from(step, factors)[:, :, None] > 0
        return FeasibilityCuts(self.normals, np.where(can_follow, self.limits, np.inf).min(axis=1))
