"""The numbers of a linear problem, which may change with the step or depend on the factors."""

from collections.abc import Mapping

import numpy as np

from rlmc.problems.calls import UserFunction
from rlmc.sddp.parts import Given
from rlmc.support.arrays import Array
from rlmc.support.checks import finite


class Givens:
    """Several numbers, each fixed, by step, or a function of the step and the factors."""

    def __init__(self, by_name: Mapping[str, Given], steps: int, infinity: float = 0.0) -> None:
        """`infinity` is the one, if any, that they may hold."""
        self.fixed = np.zeros((steps, len(by_name)))
        self.functions: dict[int, UserFunction] = {}
        for place, (name, given) in enumerate(by_name.items()):
            if callable(given):
                self.functions[place] = UserFunction(name, given, None, broadcasts=False)
            else:
                self.fixed[:, place] = _by_step(name, given, steps, infinity)

    def at(self, step: int, factors: Array) -> Array:
        """(M, numbers)."""
        found = np.tile(self.fixed[min(step, len(self.fixed) - 1)], (len(factors), 1))
        for place, function in self.functions.items():
            answer = function.function(step, factors.copy())
            is_plain = isinstance(answer, np.ndarray) and answer.shape == (len(factors),)
            # Checking takes longer than the call, so only an answer that is in doubt is checked.
            is_sound = is_plain and np.isfinite(answer).all()
            found[:, place] = answer if is_sound else function(step, factors)
        return found


def _by_step(name: str, given: object, steps: int, infinity: float = 0.0) -> Array:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or one for each step, got {given!r}.") from None
    finite(name, values[values != infinity])
    if values.shape not in ((), (steps,)):
        raise ValueError(
            f"{name} must be a number or one for each of {steps} step(s), got shape {values.shape}."
        )
    return np.broadcast_to(values, steps)


def fixed(by_name: Mapping[str, Given], steps: int, infinity: float = 0.0) -> Array:
    """Those that may only change with the step: (steps, numbers)."""
    return np.column_stack(
        [_by_step(name, given, steps, infinity) for name, given in by_name.items()]
    )
