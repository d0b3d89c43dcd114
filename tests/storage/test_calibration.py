"""Calibration recovers the parameters of simulated histories, and its errors are honest."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml

import rlmc
from rlmc.cli import main
from rlmc.market import calibrate

pytestmark = pytest.mark.filterwarnings("ignore::rlmc.AccuracyWarning")


def history(reversion, volatility, long_term, years=10, seed=0):
    """Log prices on weekdays, with a trend and a season."""
    rng, days = np.random.default_rng(seed), pd.date_range("2001-01-01", periods=365 * years)
    kept, x = np.exp(-reversion / 365), [0.0]
    for shock in rng.normal(size=len(days) - 1):
        x.append(kept * x[-1] + volatility * np.sqrt((1 - kept**2) / (2 * reversion)) * shock)
    level = long_term * rng.normal(size=len(days)).cumsum() / np.sqrt(365)
    usual = 3 + 1e-4 * np.arange(len(days)) + 0.2 * np.cos(2 * np.pi * days.dayofyear / 365.25)
    return pd.Series(usual + level + x, days)[days.day_of_week < 5]


@pytest.mark.parametrize("truth", [(12, 0.9, 0.2), (50, 1.5, 0.4), (150, 2.0, 0.1)])
def test_the_errors_cover_the_truth(truth):
    fits = [calibrate(np.exp(history(*truth, seed=seed))) for seed in range(12)]
    estimates, errors = np.array([(fit.estimates, fit.errors) for fit in fits]).swapaxes(0, 1)
    assert (np.abs(estimates - truth) < 2 * errors).mean() > 0.8
    assert (errors.mean(axis=0) < 2 * estimates.std(axis=0, ddof=1)).all()
    bias, its_error = estimates.mean(axis=0) - truth, estimates.std(axis=0, ddof=1) / np.sqrt(12)
    assert (np.abs(bias) < 3 * its_error).all()


def test_no_long_term_factor_is_found_where_there_is_none():
    found = calibrate(np.exp(history(30, 1.0, 0)))
    assert found.estimates.long_term_volatility < 0.05 and found.warnings == ()


def test_additive_prices_may_be_negative():
    prices = 40 * history(30, 1.0, 0.1) - 130
    with pytest.raises(ValueError, match="--model additive"):
        calibrate(prices)
    found = calibrate(prices, model="additive")
    assert found.estimates.volatility == pytest.approx(40, abs=3 * found.errors.volatility)


def test_spikes_and_a_random_walk_are_doubted():
    spiked = history(30, 1.0, 0.1)
    spiked["2005-02-15"] += 2
    assert "the largest on 2005-02-1" in " ".join(calibrate(np.exp(spiked)).warnings)
    with pytest.warns(rlmc.AccuracyWarning, match="hardly show the reversion"):
        calibrate(np.exp(history(30, 0, 0.5)))


@pytest.mark.parametrize(
    ("prices", "words"),
    [(history(9, 1, 0)[:59], "59 dates"), (0 * history(9, 1, 0) + 3, "never change")],
)
def test_a_history_that_shows_nothing_is_refused(prices, words):
    with pytest.raises(ValueError, match=words):
        calibrate(prices)


def test_the_printed_lines_make_a_case(tmp_path, capsys):
    np.exp(history(30, 1.0, 0.2)).round(4).rename_axis("date").rename("price").to_csv(
        tmp_path / "s"
    )
    command = ["calibrate", str(tmp_path / "s"), "--from", "1 Jan 2003", "--to", "2008-12"]
    assert main([*command, "--out", str(tmp_path / "out")]) == 0
    pasted = capsys.readouterr().out.split("\n\n")[2]
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["first"], found["last"]) == ("2003-01-01", "2008-12-31")
    price = yaml.safe_load(f"price:\n  forward: 20\n{pasted}")["price"]
    assert price["factors"] == found["factors"] and (tmp_path / "out" / "diagnostics.png").exists()
    store = {"capacity": 2, "inject": 1, "withdraw": 1}
    problem = rlmc.models.storage(
        calendar={"first": "2031-04-01", "steps": 3}, store=store, price=price
    )
    assert len(problem.process.start) == 2


def test_henry_hub_gives_the_manuals_figures(real_prices):
    found = calibrate(real_prices / "eia_henry_hub_export.csv", first="2009-01", last="2017-12")
    assert found.estimates == pytest.approx((39, 0.56, 0.40), rel=0.02)
