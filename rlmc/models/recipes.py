"""Lets a saved policy name the model that made its problem, in place of storing code."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec

import numpy as np

from rlmc.problems.problem import Problem, Recipe
from rlmc.support.checks import hint

P = ParamSpec("P")
MODELS: dict[str, Callable[..., Problem]] = {}


def model(make: Callable[P, Problem]) -> Callable[P, Problem]:
    """Decorate a model so that each problem it makes records the model's name and arguments.

    The model is also listed in `MODELS`, from which `load` rebuilds the problem.
    """
    signature = inspect.signature(make)

    @functools.wraps(make)
    def recording(*args: P.args, **kwargs: P.kwargs) -> Problem:
        known = list(signature.parameters)
        if unknown := [name for name in kwargs if name not in known]:
            name = unknown[0]
            raise TypeError(f"{make.__name__}() has no parameter {name!r}.{hint(name, known)}")
        problem = make(*args, **kwargs)
        given = signature.bind(*args, **kwargs)
        given.apply_defaults()
        arguments = {name: np.asarray(value).tolist() for name, value in given.arguments.items()}
        return problem.made_by(Recipe(make.__name__, arguments))

    MODELS[make.__name__] = recording
    return recording
