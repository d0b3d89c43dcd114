"""The explorer's widget, without a browser."""

import numpy as np
import pytest

import rlmc
from rlmc import study
from rlmc.study.explorer import DEFAULTS, KNOBS, SOLVERS
from rlmc.study.runner.parameters import read_defaults
from rlmc.study.runner.plan import plan

SHORT = {f"{problem}_steps": 6 for problem in KNOBS} | {"paths": 50}


def test_the_notebook_s_parameters_are_the_widget_s():
    defaults = read_defaults(study.folder() / "notebooks" / "12_explorer.ipynb")
    assert defaults == DEFAULTS | {"output_dir": ""}


def test_a_slider_refits_the_problem():
    explorer = study.Explorer(arbitrage_steps=40)
    picture = explorer._image.value
    explorer._controls["arbitrage_volatility"].value = 9.0
    best = rlmc.optimum(rlmc.models.arbitrage(steps=40, volatility=9))
    assert explorer.result.value == pytest.approx(best, rel=0.005)
    assert explorer._image.value != picture and "upper bound" in explorer._text.value


@pytest.mark.parametrize("problem", KNOBS)
def test_every_solver_runs_as_named_and_stays_under_the_bound(problem):
    explorer = study.Explorer(problem=problem, **SHORT | {"arbitrage_rate": 2.0})
    for solver in SOLVERS:
        explorer._controls["solver"].value = solver
        if (problem, solver) == ("reservoirs", "quasi-simulation"):
            assert "single inventory" in explorer._text.value
            continue
        fitted = explorer.policy.solver.partition("(")[0]
        assert fitted.lower() == solver.replace(" ", "").replace("-", "")
        assert "upper bound" in explorer._text.value
        assert explorer.result.gap > -4 * explorer.result.gap_stderr - 1e-6


def test_a_solver_that_is_not_offered_is_refused():
    with pytest.raises(ValueError, match="solver must be one of .*got 'cuts'"):
        study.Explorer(solver="cuts", **SHORT)


@pytest.mark.parametrize(
    ("changes", "solver"),
    [
        ({"knots": 4, "points": 100}, rlmc.LocalRegressLater(knots=4, points=100)),
        ({"solver": "regress-later"}, rlmc.RegressLater(points=1_000)),
        ({"solver": "control randomisation"}, rlmc.ControlRandomisation(paths=3_000)),
        (
            {"solver": "regress-later", "degree": 3, "points": 300},
            rlmc.RegressLater(rlmc.Polynomials(degree=3), points=300),
        ),
        (
            {"solver": "grid discretisation", "basis": "boxes", "cells": 2, "points": 100},
            rlmc.GridDiscretisation(rlmc.Hypercubes(2, 4), paths=100),
        ),
        (
            {"solver": "grid discretisation", "basis": "printed"},
            rlmc.GridDiscretisation(rlmc.Polynomials("1 x x^2"), paths=1_000),
        ),
    ],
)
def test_the_basis_and_the_points_reach_the_solver(changes, solver):
    explorer = study.Explorer(**SHORT)
    for name, value in changes.items():
        explorer._controls[name].value = value
    assert explorer.policy.solver == repr(solver)
    assert study.Explorer(**explorer.settings).result.value == explorer.result.value


def test_only_the_controls_that_the_solver_uses_are_enabled():
    explorer = study.Explorer(**SHORT)
    for name, value, enabled in [
        ("solver", "local regress-later", {"knots", "points"}),
        ("solver", "regress-later", {"basis", "degree", "points"}),
        ("basis", "boxes", {"basis", "cells", "points"}),
        ("basis", "printed", {"basis", "points"}),
        ("solver", "myopic", set()),
    ]:
        explorer._controls[name].value = value
        of_the_fit = ("basis", "degree", "cells", "knots", "points")
        assert {name for name in of_the_fit if not explorer._controls[name].disabled} == enabled


def test_the_printed_basis_is_offered_only_where_the_paper_prints_one():
    printed = SHORT | {"solver": "regress-later", "basis": "printed"}
    explorer = study.Explorer(**printed)
    explorer._controls["problem"].value = "battery"
    assert "printed" not in explorer._controls["basis"].options
    assert explorer._controls["basis"].value == explorer.settings["basis"] == "polynomials"
    assert "polynomials of degree 2" in explorer._text.value
    with pytest.raises(ValueError, match="prints no basis"):
        study.Explorer(problem="battery", **printed)


def test_a_size_from_a_file_is_checked_and_kept():
    explorer = study.Explorer(solver="regress-later", points=123, **SHORT)
    explorer._controls["degree"].value = 1
    assert "points=123" in explorer.policy.solver
    with pytest.raises(ValueError, match="points"):
        study.Explorer(points=-1, **SHORT)


def test_what_the_notebook_says_to_try_is_true():
    def gap(**settings):
        return 100 * study.Explorer(**settings).result.gap

    def gain_from_a_fast_rate(**settings):
        slow, fast = (study.Explorer(arbitrage_rate=r, **settings).result for r in (11.5, 40.0))
        return fast.value / slow.value

    def waiting(fee):
        policy_map = study.Explorer(arbitrage_fee=fee).figure.axes[0].collections[0]
        return np.mean(policy_map.get_array() == 0)

    assert waiting(2.0) < 0.5 < waiting(10.0)
    assert gain_from_a_fast_rate() == pytest.approx(1.15, abs=0.02)
    assert 1.85 < gain_from_a_fast_rate(arbitrage_reversion=30.0) < 2
    later = {"solver": "regress-later"}
    assert [round(gap(points=points, **later)) for points in (100, 0, 30_000)] == [3, 3, 3]
    assert round(gap(degree=1, **later)) == 16 and 1 < gap(degree=4, **later) < 2
    assert gap(basis="boxes", **later) > 30
    assert gap(basis="boxes", cells=16, points=3_000, **later) < 10
    assert round(gap(knots=1)) == 3 and gap(knots=4) < 0.5


def test_a_bad_combination_is_a_message_in_place_and_an_error_in_a_batch(tmp_path):
    explorer = study.Explorer(**SHORT)
    explorer._controls["arbitrage_reversion"].value = 30.0
    assert "explode" in explorer._text.value
    explorer._file.value = str(tmp_path / "bad.yaml")
    explorer._save(None)
    assert "Not saved" in explorer._note.value and not list(tmp_path.iterdir())
    explorer._controls["arbitrage_steps"].value = 50
    assert "upper bound" in explorer._text.value
    with pytest.raises(ValueError, match="explode"):
        study.Explorer(**SHORT, arbitrage_reversion=30.0)


def test_saved_settings_are_a_parameter_file_and_replace_no_other(tmp_path):
    explorer, file = study.Explorer(**SHORT), tmp_path / "my settings.yaml"
    explorer._file.value = str(file)
    for fee in (1.0, 0.1 + 0.2):
        explorer._controls["arbitrage_fee"].value = fee
        explorer._save(None)
    assert plan(["12"], str(file), tmp_path / "out")[0].parameters == explorer.settings
    other = study.Explorer(**SHORT)
    other._file.value = str(file)
    other._save(None)
    assert "exists already" in other._note.value and "arbitrage_fee: 0.3\n" in file.read_text()
