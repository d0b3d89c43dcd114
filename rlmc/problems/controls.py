"""The controls that a problem offers. How to maximise over each kind is in `rlmc.bellman`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rlmc.support.arrays import Array
from rlmc.support.checks import finite, labels, set_frozen, vector

# A control that depends on the state: (step, factors, inventory) -> (M, q').
OfState = Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False)
class Finite:
    """A finite set of controls: B numbers, or B rows of q' numbers.

    A control is admissible where it keeps the inventory within its limits and its reward is not
    `-inf`. Ties go to the one listed first.
    """

    values: Array  # (B, q')
    names: tuple[str, ...]

    def __init__(self, values: ArrayLike, *, names: Sequence[str] = ()) -> None:
        given = finite("values", values)
        if given.ndim not in (1, 2) or given.size == 0:
            raise ValueError(f"values must list at least one control, got shape {given.shape}.")
        rows = given.reshape(len(given), -1)
        set_frozen(self, values=rows, names=labels("names", names, "u", rows.shape[1]))


@dataclass(frozen=True, eq=False)
class Continuous:
    """Controls in the box [low, high].

    Args:
        low, high: q' numbers each, or functions of (step, factors, inventory) that return
            (M, q'). If both are functions, q' is the number of `names`, or 1 without names.
        linear: declares that the reward and the transition are affine in the control between
            `kinks`. On an inventory grid, or with a basis that is quadratic in the inventory, one
            control of one inventory, or two of two, are then maximised exactly. So is one
            control of several inventories, on a grid. Any other case is searched: many controls
            are tried, and the best few are refined.
        kinks: for a single control, where the reward or transition bends or jumps: numbers, or
            functions like `low`. A search tries each kink, 0, and the jumps that probing the
            functions finds, all clipped to the box.
        names: the controls' names in trajectories and polynomial terms.
    """

    low: Array | OfState
    high: Array | OfState
    linear: bool
    kinks: tuple[Array | OfState, ...]
    names: tuple[str, ...]

    def __init__(
        self,
        low: ArrayLike | OfState,
        high: ArrayLike | OfState,
        *,
        linear: bool = False,
        kinks: Sequence[ArrayLike | OfState] = (),
        names: Sequence[str] = (),
    ) -> None:
        ends = {"low": low, "high": high}
        sizes = [len(vector(name, end)) for name, end in ends.items() if not callable(end)]
        size = max([1, 1 if isinstance(names, str) else len(names), *sizes])
        least, most = _fixed_or_function("low", low, size), _fixed_or_function("high", high, size)
        if not callable(least) and not callable(most) and (least > most).any():
            raise ValueError(f"low must not exceed high, got {least} and {most}.")
        if len(kinks) and size > 1:
            raise ValueError("kinks apply to a single control; leave them out.")
        set_frozen(
            self,
            low=least,
            high=most,
            linear=linear,
            kinks=tuple(_fixed_or_function("A kink", kink, 1) for kink in kinks),
            names=labels("names", names, "u", size),
        )

    @property
    def has_fixed_limits(self) -> bool:
        """Whether the limits and the kinks are all numbers rather than functions."""
        return not any(map(callable, (self.low, self.high, *self.kinks)))


class ControlBox(NamedTuple):
    """The lower and upper limits on continuous controls: (..., q') each."""

    low: Array
    high: Array

    def clip(self, controls: Array) -> Array:
        return np.minimum(np.maximum(controls, self.low), self.high)


def _fixed_or_function(name: str, given: ArrayLike | OfState, size: int) -> Array | OfState:
    return given if callable(given) else vector(name, given, size)
