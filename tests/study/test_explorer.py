"""The explorer's widget, without a browser."""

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
def test_every_solver_runs_and_stays_under_the_bound(problem):
    explorer = study.Explorer(problem=problem, **SHORT | {"arbitrage_rate": 2.0})
    for solver in SOLVERS:
        explorer._controls["solver"].value = solver
        assert "upper bound" in explorer._text.value
        assert explorer.result.gap > -4 * explorer.result.gap_stderr - 1e-6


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
