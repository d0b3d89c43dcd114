"""The public names of `rlmc`."""

from rlmc import models
from rlmc._bases import Functions, Hypercubes, Polynomials
from rlmc._bounds import certify, upper_bound
from rlmc._evaluation import evaluate
from rlmc._policy import Policy
from rlmc._policy_file import load, save
from rlmc._problem import Continuous, Finite, Problem
from rlmc._processes import Autoregression, Simulated
from rlmc._results import AccuracyWarning
from rlmc._solve import optimum, solve
from rlmc._solvers.control_randomisation import ControlRandomisation
from rlmc._solvers.grid_discretisation import GridDiscretisation
from rlmc._solvers.local_regress_later import LocalRegressLater
from rlmc._solvers.myopic import Myopic
from rlmc._solvers.quadrature import Quadrature
from rlmc._solvers.regress_later import RegressLater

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
