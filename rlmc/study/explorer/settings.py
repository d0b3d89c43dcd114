"""The explorer's settings, and the problem and the solver that they stand for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import rlmc

if TYPE_CHECKING:
    from rlmc.bases.basis import Basis

Settings = dict[str, Any]

# For each problem and argument: the slider's default, minimum, maximum and step.
KNOBS: dict[str, dict[str, tuple[float, ...]]] = {
    "arbitrage": {
        "steps": (200, 5, 400, 5),
        "rate": (11.5, 2.0, 40.0, 0.5),
        "fee": (2.0, 0.0, 10.0, 0.5),
        "volatility": (5.0, 0.5, 12.0, 0.5),
        "reversion": (2.0, 0.0, 30.0, 0.5),
    },
    "reservoirs": {
        "steps": (24, 6, 120, 6),
        "turbine": (0.6, 0.12, 1.2, 0.12),
        "inflow": (0.12, 0.0, 0.96, 0.12),
        "volatility": (1.0, 0.25, 5.0, 0.25),
        "reversion": (0.1, 0.0, 1.0, 0.05),
    },
    "battery": {
        "steps": (72, 12, 336, 12),
        "capacity": (20.0, 2.0, 40.0, 1.0),
        "power": (2.1, 0.3, 9.0, 0.3),
        "surcharge": (0.1, 0.0, 0.5, 0.02),
        "jump_deviation": (0.42, 0.0, 1.0, 0.02),
    },
}

LOCAL = "local regress-later"
# The solvers that regress on a basis of the reader's choice, each with its default points or paths.
POINTS = {
    "regress-later": 1_000,
    "grid discretisation": 1_000,
    "control randomisation": 3_000,
    "quasi-simulation": 1_000,
}
SOLVERS = [LOCAL, *POINTS, "quadrature", "myopic"]
BASES = ["polynomials", "boxes", "printed"]
# The bases of the paper's section 5.1, which is the arbitrage problem.
PRINTED = {
    "regress-later": "1 x i x*i x^2 i^2 x^2*i x^2*i^2",
    "grid discretisation": "1 x x^2",
    "control randomisation": "1 x i u x*i x^2 i^2 u^2 x*u i*u",
}
# The basis "boxes" always divides the inventory into this many cells. The setting `cells` divides
# the price, which matters more.
INVENTORY_CELLS = 4
# As a number of knots or points, this stands for the solver's default.
AUTOMATIC = 0
# The values that each of the solver's sliders offers. The first is the least that is allowed.
SIZES = {
    "degree": [1, 2, 3, 4],
    "cells": [1, 2, 4, 8, 16, 32],
    "knots": [AUTOMATIC, 1, 2, 4, 8, 16, 32],
    "points": [AUTOMATIC, 30, 100, 300, 1_000, 3_000, 10_000, 30_000],
}

DEFAULTS: Settings = {
    "problem": "arbitrage",
    "solver": LOCAL,
    "basis": "polynomials",
    "degree": 2,
    "cells": 4,
    "knots": AUTOMATIC,
    "points": AUTOMATIC,
    "paths": 200,
    "seed": 0,
}
DEFAULTS |= {f"{p}_{name}": knob[0] for p, knobs in KNOBS.items() for name, knob in knobs.items()}


def checked(given: Settings) -> Settings:
    """Return the given settings, checked, together with the defaults of all the others."""
    from rlmc.support.checks import count, hint, one_of

    if unknown := sorted(given.keys() - DEFAULTS.keys()):
        raise TypeError(
            f"Explorer has no setting {unknown[0]!r}.{hint(unknown[0], list(DEFAULTS))}"
        )
    settings = DEFAULTS | given
    for name, options in (("problem", list(KNOBS)), ("solver", SOLVERS), ("basis", BASES)):
        one_of(name, settings[name], options)
    if settings["basis"] not in bases_for(settings):
        raise ValueError(
            f"The paper prints no basis for {settings['solver']} on the {settings['problem']} "
            "problem as the explorer states it. Set basis to 'polynomials' or 'boxes'."
        )
    return settings | {name: count(name, settings[name], SIZES[name][0]) for name in SIZES}


def bases_for(settings: Settings) -> list[str]:
    """Return the choices of `basis` for the chosen problem and solver.

    "printed" is left out where the paper prints no basis, unless the solver ignores `basis` anyway.
    """
    solver = settings["solver"]
    if solver not in POINTS or (solver in PRINTED and settings["problem"] == "arbitrage"):
        return BASES
    return [basis for basis in BASES if basis != "printed"]


def in_use(settings: Settings) -> set[str]:
    """Return the names of the settings that affect the chosen solver.

    Only `basis` and the keys of `SIZES` are considered.
    """
    if settings["solver"] == LOCAL:
        return {"knots", "points"}
    if settings["solver"] not in POINTS:
        return set()
    of_basis = {"polynomials": ["degree"], "boxes": ["cells"], "printed": []}[settings["basis"]]
    return {"basis", "points", *of_basis}


def problem_of(settings: Settings) -> rlmc.Problem:
    """Build the chosen problem with the values of its sliders."""
    name = settings["problem"]
    given = {knob: settings[f"{name}_{knob}"] for knob in KNOBS[name]}
    if name == "battery":
        return rlmc.models.microgrid(settlement="spread", price_only=True, **given)
    return rlmc.models.arbitrage(**given) if name == "arbitrage" else rlmc.models.hydro(**given)


def local_solver(
    problem: rlmc.Problem, knots: int = AUTOMATIC, points: int = AUTOMATIC
) -> rlmc.Solver:
    """Return the default solver, with its `accuracy` divided by the number of inventories.

    The lower accuracy keeps a redraw quick for a problem with two inventories.
    """
    accuracy = 1 / len(problem.capacity)
    return rlmc.LocalRegressLater(accuracy=accuracy, knots=knots or None, points=points or None)


def solver_of(settings: Settings, problem: rlmc.Problem) -> rlmc.Solver:
    """Build the chosen solver with the chosen basis and sizes."""
    name = settings["solver"]
    if name == LOCAL:
        return local_solver(problem, settings["knots"], settings["points"])
    if name == "quadrature":
        return rlmc.Quadrature(resolution=1.5)
    if name == "myopic":
        return rlmc.Myopic()
    basis, points = _basis(settings), settings["points"] or POINTS[name]
    if name == "regress-later":
        return rlmc.RegressLater(basis, points=points)
    on_paths = {
        "grid discretisation": rlmc.GridDiscretisation,
        "control randomisation": rlmc.ControlRandomisation,
        "quasi-simulation": rlmc.QuasiSimulation,
    }
    return on_paths[name](basis, paths=points)


def _basis(settings: Settings) -> Basis:
    if settings["basis"] == "printed":
        return rlmc.Polynomials(PRINTED[settings["solver"]])
    if settings["basis"] == "boxes":
        return rlmc.Hypercubes(settings["cells"], INVENTORY_CELLS)
    return rlmc.Polynomials(degree=settings["degree"])


def method_of(settings: Settings) -> str:
    """Describe the chosen solver in words, with its basis and its number of points."""
    name, points = settings["solver"], settings["points"]
    parts = []
    if name == LOCAL:
        if settings["knots"]:
            parts.append(_counted(settings["knots"], "knot"))
        if points:
            parts.append(_counted(points, "point"))
    elif name in POINTS:
        bases = {
            "polynomials": f"polynomials of degree {settings['degree']}",
            "boxes": f"boxes on {_counted(settings['cells'], 'price cell')}",
            "printed": "the paper's printed basis",
        }
        unit = "point" if name == "regress-later" else "path"
        parts = [bases[settings["basis"]], _counted(points or POINTS[name], f"training {unit}")]
    return f"{name} with {' and '.join(parts)}" if parts else name


def _counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
