"""The public names of `rlmc`."""

from rlmc import models
from rlmc.bases.boxes import Hypercubes
from rlmc.bases.own_functions import Functions
from rlmc.bases.polynomials import Polynomials
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.policies.files import load, save
from rlmc.policies.policy import Policy
from rlmc.policies.rules import DirectRule, GreedyRule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.problems.controls import Continuous, Finite
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Process, Simulated
from rlmc.sddp.parts import Constraint, Flow, Inventory, Worth
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.solver import Cuts
from rlmc.solvers.base import Fit, Solver
from rlmc.solvers.control_randomisation import ControlRandomisation
from rlmc.solvers.grid_discretisation import GridDiscretisation
from rlmc.solvers.local.solver import LocalRegressLater
from rlmc.solvers.myopic import Myopic
from rlmc.solvers.quadrature import Quadrature
from rlmc.solvers.quasi_simulation import QuasiSimulation
from rlmc.solvers.regress_later import RegressLater
from rlmc.solvers.solving import optimum, solve
from rlmc.support.warnings import AccuracyWarning
from rlmc.valuation.bounds import upper_bound
from rlmc.valuation.certificates import certify
from rlmc.valuation.evaluation import evaluate
from rlmc.valuation.targets import solve_to

__all__ = [
    "AccuracyWarning",
    "Autoregression",
    "Constraint",
    "Continuous",
    "ControlRandomisation",
    "Cuts",
    "DirectRule",
    "Finite",
    "Fit",
    "Flow",
    "Functions",
    "GreedyRule",
    "GridBellman",
    "GridDiscretisation",
    "Hypercubes",
    "Inventory",
    "LinearProblem",
    "LocalRegressLater",
    "MarkovChain",
    "Myopic",
    "Policy",
    "Polynomials",
    "Problem",
    "Process",
    "Quadrature",
    "QuasiSimulation",
    "RegressLater",
    "Simulated",
    "Solver",
    "Worth",
    "certify",
    "evaluate",
    "load",
    "models",
    "optimum",
    "save",
    "solve",
    "solve_to",
    "upper_bound",
]
