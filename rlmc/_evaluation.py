"""Forward evaluation on fresh paths (the paper's equations 13 and 14).

Under regress-later the fitted value V̂ has a known conditional expectation, so

    Σₙ V̂(n+1, Xₙ₊₁, Iₙ₊₁) - E[V̂(n+1, Xₙ₊₁, Iₙ₊₁) | Xₙ]

has mean zero under any policy. It follows the profit closely, and is subtracted from it.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from rlmc._menu import terminal
from rlmc._policy import Continuation, Policy, check_policy
from rlmc._problem import Problem
from rlmc._processes import walk
from rlmc._results import AccuracyWarning, Evaluation
from rlmc.support.checks import Array, count, room_for
from rlmc.support.progress import counted
from rlmc.support.streams import EVALUATE, stream
from rlmc.support.threads import serial_blas

# Paths are drawn in batches of this size, each from its own stream. It bounds the memory, and is
# part of what a seed means.
BATCH = 4096


@serial_blas
def evaluate(
    policy: Policy,
    paths: int = 10_000,
    seed: int = 1,
    *,
    trajectories: int = 0,
    martingale: Policy | bool = True,
) -> Evaluation:
    """Run a policy on fresh paths. With the same `paths` and `seed`, all policies share them.

    Args:
        trajectories: how many paths to return step by step, or True for all.
        martingale: the control variate, which lowers the error and leaves the mean alone. True
            uses the policy's own if it has one, and False none. Pass a regress-later policy of
            the same problem to use its martingale on a policy of any kind.
    """
    check_policy(policy)
    problem, paths = policy.problem, count("paths", paths, 2)
    kept = (
        paths if trajectories is True else min(count("trajectories", trajectories or 0, 0), paths)
    )
    room_for(4.0 * paths, f"{paths:,} paths", "Use fewer paths.")
    room_for(40.0 * kept * problem.steps, f"{kept:,} trajectories", "Ask for fewer trajectories.")
    variate = martingale_of(policy, martingale)

    profits, noise, outside, frames = np.empty(paths), np.empty(paths), 0, []
    for batch, start in enumerate(counted(range(0, paths, BATCH), "batches of paths")):
        rows = slice(start, min(start + BATCH, paths))
        log = _Log(problem, start, min(kept, rows.stop) - start) if start < kept else None
        size, rng = rows.stop - start, stream(seed, EVALUATE, batch)
        factors = walk(problem.process, problem.steps, size, rng, fresh=start)
        profits[rows], noise[rows], strays = _run(policy, variate, factors, log)
        outside += strays
        frames += [log.frame()] if log else []

    share = outside / (paths * problem.steps)
    if share > 0.05:
        warnings.warn(
            f"{share:.0%} of the decisions were taken outside the region that the training points "
            "cover, where the fit extrapolates. Use more points or a higher accuracy.",
            AccuracyWarning,
            stacklevel=3,
        )
    adjusted = profits - noise
    return Evaluation(
        samples=adjusted if adjusted.var() < profits.var() else profits,
        seed=count("seed", seed, 0),
        profits=profits,
        outside=share,
        trajectories=_joined(frames),
    )


def martingale_of(policy: Policy, source: Policy | bool) -> Continuation | None:
    if isinstance(source, bool):
        return policy._fit if source and policy._fit.has_martingale else None
    check_policy(source)
    if not source._fit.has_martingale:
        raise ValueError(
            "That policy has no martingale: it takes regress-later with closed-form expectations. "
            "Pass rlmc.solve(problem)."
        )
    ours, theirs = policy.problem, source.problem
    alike = (ours.steps, len(ours.capacity)) == (theirs.steps, len(theirs.capacity))
    law = getattr(ours.process, "_law", None)
    if not (alike and law and all(law(n).equals(source._fit.law(n)) for n in range(ours.steps))):
        raise ValueError(
            "The martingale was fitted to other steps, factors or inventories, so its mean would "
            "not be zero. Fit it to this policy's problem."
        )
    return source._fit


def _run(
    policy: Policy,
    variate: Continuation | None,
    factors: Iterator[Array],
    log: _Log | None,
) -> tuple[Array, Array, int]:
    """Return each path's profit and martingale, and the count of decisions outside the region."""
    problem, fit = policy.problem, policy._fit
    size = len(x := next(factors))
    inventory = np.tile(problem.start_inventory, (size, 1))
    profit, noise, strays = np.zeros(size), np.zeros(size), 0
    for step, x_next in zip(counted(range(problem.steps), "steps"), factors, strict=True):
        if policy._region is not None:
            low, high = policy._region[step]
            margin = 1e-9 * np.abs(high)
            strays += int(((x < low - margin) | (x > high + margin)).any(axis=1).sum())
        for rows in fit.batches(size):
            expected: Any = None if variate is None else variate.expected(step, x[rows])
            choice = fit.choose(
                step, x[rows], inventory[rows], expected if variate is fit else None
            )
            if log:
                log.add(
                    step, rows.start, x[rows], inventory[rows], choice.control[0], choice.reward[0]
                )
            profit[rows] += choice.reward[0]
            inventory[rows] = choice.after[0]
            if variate is not None:
                surprise = variate.families[0].values(step + 1, x_next[rows]) - expected
                held = variate.inventory_family(step + 1)
                loadings = held.mix(variate.tables[step], step + 1, inventory[rows])
                noise[rows] += np.einsum("mk,km->m", loadings, surprise)
        x = x_next
    final = terminal(problem, x[None, None, None], inventory[None, None, None])[0, 0, 0]
    if log:
        log.add(problem.steps, 0, x, inventory, None, final)
    return profit + final, noise, strays


class _Log:
    """Collects the first `size` paths of a batch as columns."""

    def __init__(self, problem: Problem, first: int, size: int) -> None:
        self.problem, self.size = problem, size
        path, step = np.indices((size, problem.steps + 1))
        self.columns: dict[str, Any] = {"path": first + path, "step": step}

    def add(
        self, step: int, start: int, x: Array, held: Array, control: Any, reward: Array
    ) -> None:
        problem, n = self.problem, min(self.size - start, len(x))
        if n <= 0:
            return
        found: dict[str, Any] = dict(zip(problem.process.names, x[:n].T, strict=True))
        found.update(zip(problem.inventory_names, held[:n].T, strict=True))
        if control is not None:
            found.update(zip(problem.controls.names, control[:n].T, strict=True))
            if problem.details:
                found.update(problem.details(step, x[:n], held[:n], control[:n]))
        for name, column in {**found, "reward": reward[:n]}.items():
            if name not in self.columns:
                self.columns[name] = np.full(self.columns["path"].shape, np.nan)
            self.columns[name][start : start + n, step] = column

    def frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame({name: column.ravel() for name, column in self.columns.items()})


def _joined(frames: list[Any]) -> Any:
    if not frames:
        return None
    import pandas as pd

    return pd.concat(frames, ignore_index=True)
