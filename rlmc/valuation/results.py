"""Estimates, bounds and certificates, and how they print in a terminal and in a notebook."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rlmc.support.arrays import Array
from rlmc.support.printed import Printed
from rlmc.support.tolerances import ROUNDING

if TYPE_CHECKING:
    import pandas as pd

# A gap's standard error, in percent, is printed as at least this, since less is only rounding.
FINEST_PERCENTAGE = 1e-4


def plus_minus(value: float, error: float) -> str:
    """Return `value ± error`, rounded at the error's second significant digit or at the units.

    An error of 0 is left out.
    """
    if error == 0:
        return f"{value:z,.9g}"
    finest = max(error, ROUNDING * abs(value))
    digits = min(max(1 - math.floor(math.log10(finest)), 0), 12)
    return f"{value:z,.{digits}f} ± {error:,.{digits}f}"


def standard_error(samples: Array) -> Array:
    """Return the standard error of the mean over the last axis, which runs over the paths."""
    from_first = samples - samples[..., :1]  # exactly 0 if all paths are the same
    return from_first.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])


def stretched(few: Array, paths: int) -> Array:
    """Return `paths` samples with the mean of `few`, and nearly the same standard error.

    `few` are samples on the first few paths. The result can be added to samples on all the paths.
    The first paths get their own samples, with their distances from the mean scaled up, and the
    other paths get the mean.
    """
    samples = np.full(paths, few.mean())
    samples[: len(few)] += (few - few.mean()) * paths / len(few)
    return samples


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Printed):
    """A mean over independent paths.

    Subtracting two estimates made on the same paths pairs them, which shrinks the standard error.

    Attributes:
        samples: one number per path.
        seed: the seed of the paths.
    """

    samples: Array
    seed: int

    @property
    def value(self) -> float:
        return float(self.samples.mean())

    @property
    def stderr(self) -> float:
        """The standard error of `value`."""
        return float(standard_error(self.samples))

    def __sub__(self, other: Estimate) -> Estimate:
        if not isinstance(other, Estimate):
            return NotImplemented
        if (len(self.samples), self.seed) != (len(other.samples), other.seed):
            raise ValueError("To subtract two estimates, make both with the same paths and seed.")
        return Estimate(samples=self.samples - other.samples, seed=self.seed)

    def _summary(self) -> str:
        paths = f"{len(self.samples):,} paths, seed {self.seed}"
        return f"{plus_minus(self.value, self.stderr)}  ({paths})"

    def _rows(self) -> list[tuple[str, str]]:
        return [("value", self._summary())]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Estimate):
    """What a policy earns on fresh paths.

    Attributes:
        samples: each path's profit, less the control variate if that lowers the standard error.
        profits: each path's profit as earned. Use these for distributions.
        outside: the share of decisions at which some factor lay outside its range in training.
        trajectories: if requested, a row per path and step. The row of the last step holds the
            final state and the terminal reward.
    """

    profits: Array
    outside: float
    trajectories: pd.DataFrame | None


class Refinement(NamedTuple):
    """The number of levels in one grid, and the bound as corrected up to that grid."""

    levels: int
    bound: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UpperBound(Estimate):
    """A Monte Carlo estimate of an upper bound on the value of every policy.

    Attributes:
        rigorous: whether each path was maximised with no interpolation between inventory levels.
        refinement: if it is not rigorous, the (levels, bound) of each grid, coarsest first.
        converged: whether it is rigorous, or the last refinement moved it by less than 0.1% or
            less than its standard error.
        assumption: if the best control was found by a search, what that search assumes.
        paired: whether it uses the same paths as the certificate's value (common random numbers).
        by_grid: False if each path was solved as a linear programme.
        relaxed: where those programmes gained by relaxing a reward that is not concave, or "".
    """

    rigorous: bool
    refinement: tuple[Refinement, ...]
    converged: bool
    assumption: str = ""
    paired: bool = False
    by_grid: bool = True
    relaxed: str = ""

    @property
    def excuse(self) -> str:
        """A sentence to add to the warning of a wide gap, if `relaxed` explains part of it."""
        if not self.relaxed:
            return ""
        return f" But {self.relaxed}. Only the bound gains by that, so part of the gap will stay."

    def _method(self) -> str:
        if not self.by_grid:
            return "exactly, by a linear programme on each path"
        if self.rigorous:
            return "exact on the levels that the store can reach"
        (_, before), (levels, after) = self.refinement[-2:]
        return (
            f"on a grid of {levels:,} levels, so not rigorous; the last refinement moved it by "
            f"{after - before:+.2g} ({'converged' if self.converged else 'not converged'})"
        )

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("upper bound", self._summary()), ("maximised", self._method())]
        more = ("assumes", self.assumption), ("allows", self.relaxed)
        return rows + [(name, text) for name, text in more if text]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Certificate(Printed):
    """A policy's value beside an upper bound. The optimum lies between, up to Monte Carlo error.

    Attributes:
        warnings: the text of each warning that was given while it was made.
    """

    lower: Evaluation
    upper: UpperBound
    warnings: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        return self.lower.value

    @property
    def stderr(self) -> float:
        return self.lower.stderr

    @property
    def upper_bound(self) -> float:
        return self.upper.value

    @property
    def upper_stderr(self) -> float:
        return self.upper.stderr

    @property
    def gap(self) -> float:
        """The bound minus the value, as a share of the larger of the two in size."""
        return (self.upper_bound - self.value) / self.size

    @property
    def gap_stderr(self) -> float:
        if self.upper.paired:
            return (self.upper - self.lower).stderr / self.size
        return math.hypot(self.stderr, self.upper_stderr) / self.size

    @property
    def size(self) -> float:
        """The denominator of the gap: the larger in size of the value and the bound."""
        return max(abs(self.value), abs(self.upper_bound)) or 1.0

    def _rows(self) -> list[tuple[str, str]]:
        bound, *method = self.upper._rows()
        stderr = max(100 * self.gap_stderr, FINEST_PERCENTAGE) if self.gap_stderr else 0.0
        gap = plus_minus(round(100 * self.gap, 5), stderr)
        return [
            *self.lower._rows(),
            bound,
            ("gap", f"{gap} %"),
            *method,
            *(("warning", text) for text in self.warnings),
        ]
