"""The public names of `rlmc`."""

from . import models
from ._bases import Functions, Hypercubes, Polynomials
from ._bounds import certify, upper_bound
from ._evaluation import evaluate
from ._policy import Policy
from ._policy_file import load, save
from ._problem import Continuous, Finite, Problem
from ._processes import Autoregression, Simulated
from ._results import AccuracyWarning
from ._solve import optimum, solve
from ._solvers.control_randomisation import ControlRandomisation
from ._solvers.grid_discretisation import GridDiscretisation
from ._solvers.local_regress_later import LocalRegressLater
from ._solvers.myopic import Myopic
from ._solvers.quadrature import Quadrature
from ._solvers.regress_later import RegressLater

__all__ = [
    "AccuracyWarning",
    "Autoregression",
    "Continuous",
    "ControlRandomisation",
    "Finite",
    "Functions",
    "GridDiscretisation",
    "Hypercubes",
    "LocalRegressLater",
    "Myopic",
    "Policy",
    "Polynomials",
    "Problem",
    "Quadrature",
    "RegressLater",
    "Simulated",
    "certify",
    "evaluate",
    "load",
    "models",
    "optimum",
    "save",
    "solve",
    "upper_bound",
]
