"""The parameters of a linear problem, which may change with the step or depend on the factors."""

from collections.abc import Mapping

import numpy as np

from rlmc.problems.calls import UserFunction
from rlmc.sddp.parts import Parameter
from rlmc.support.arrays import Array
from rlmc.support.checks import finite


class StageParameters:
    """Parameters of one kind, such as the prices of all the flows.

    Args:
        by_name: the parameters, by the names that error messages use.
        steps: the number of steps.
        infinity: the infinite value that is allowed: -inf for lower bounds, +inf for upper ones.
            By default the parameters must be finite.

    Attributes:
        count: the number of parameters.
        fixed: (steps, parameters), the values that do not depend on the factors, and 0 elsewhere.
        functions: the parameters that depend on the factors, by their column in `fixed`.
    """

    def __init__(
        self, by_name: Mapping[str, Parameter], steps: int, infinity: float | None = None
    ) -> None:
        self.count = len(by_name)
        self.fixed = np.zeros((steps, len(by_name)))
        self.functions: dict[int, UserFunction] = {}
        for column, (name, parameter) in enumerate(by_name.items()):
            if callable(parameter):
                self.functions[column] = UserFunction(name, parameter, None, broadcasts=False)
            else:
                self.fixed[:, column] = _by_step(name, parameter, steps, infinity)

    def extremes(self) -> Array:
        """Return each parameter's least and greatest value (2, parameters): ±inf for a function."""
        extremes = np.array([self.fixed.min(axis=0), self.fixed.max(axis=0)])
        extremes[:, list(self.functions)] = [[-np.inf], [np.inf]]
        return extremes

    def at(self, step: int, factors: Array) -> Array:
        """Return the values (M, parameters) at one step, for the factors (M, p)."""
        values = np.tile(self.fixed[min(step, len(self.fixed) - 1)], (len(factors), 1))
        for column, checked in self.functions.items():
            # `UserFunction`'s checks take longer than the call, so the function is first called
            # directly. If the answer is not a finite array (M,), the call is repeated with checks.
            answer = checked.function(step, factors.copy())
            has_shape = isinstance(answer, np.ndarray) and answer.shape == (len(factors),)
            is_valid = has_shape and np.isfinite(answer).all()
            values[:, column] = answer if is_valid else checked(step, factors)
        return values


def fixed_parameters(
    by_name: Mapping[str, Parameter], steps: int, infinity: float | None = None
) -> Array:
    """Return the values (steps, parameters) of parameters that cannot be functions."""
    return np.column_stack(
        [_by_step(name, parameter, steps, infinity) for name, parameter in by_name.items()]
    )


def _by_step(name: str, given: object, steps: int, infinity: float | None) -> Array:
    """Return a number, or one number for each step, as a checked array (steps,)."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or one for each step, got {given!r}.") from None
    finite(name, values.ravel() if infinity is None else values[values != infinity])
    if values.shape not in ((), (steps,)):
        raise ValueError(
            f"{name} must be a number or one for each of {steps} step(s), got shape {values.shape}."
        )
    return np.broadcast_to(values, steps)
