"""Records the first paths of an evaluation, step by step."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rlmc.bellman.choice import Choice
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class Recorder:
    """An `Observer` that keeps the first `kept` paths, and returns them as a data frame."""

    def __init__(self, problem: Problem, kept: int) -> None:
        self._problem, self._kept = problem, kept
        path, step = np.indices((kept, problem.steps + 1))
        self._columns: dict[str, Array] = {"path": path, "step": step}

    def decision(self, first: int, choice: Choice) -> None:
        if first >= self._kept:
            return
        problem, wanted = self._problem, slice(self._kept - first)
        states, control = choice.states.take(wanted), choice.control[wanted]
        more: dict[str, ArrayLike] = dict(zip(problem.controls.names, control.T, strict=True))
        if problem.details:
            more.update(problem.details(*states, control))
        self._write(first, states, more | {"reward": choice.reward[wanted]})

    def end(self, first: int, states: States, terminal_reward: Array) -> None:
        if first < self._kept:
            wanted = slice(self._kept - first)
            self._write(first, states.take(wanted), {"reward": terminal_reward[wanted]})

    def frame(self) -> pd.DataFrame | None:
        if not self._kept:
            return None
        import pandas as pd

        return pd.DataFrame({name: column.ravel() for name, column in self._columns.items()})

    def _write(self, first: int, states: States, more: Mapping[str, ArrayLike]) -> None:
        names = *self._problem.process.names, *self._problem.inventory_names
        of_state = dict(zip(names, [*states.factors.T, *states.inventory.T], strict=True))
        for name, values in {**of_state, **more}.items():
            if name not in self._columns:  # setdefault, since another batch may be here too
                self._columns.setdefault(name, np.full(self._columns["path"].shape, np.nan))
            self._columns[name][first : first + len(states.factors), states.step] = values
