"""Costs at equal accuracy and their intervals, on curves whose answer is known and on real fits."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rlmc
from rlmc import study
from rlmc.study.race_results import COSTS, Race
from tests.examples import shop

BUDGETS = 10 * 2 ** np.arange(10)


def known_race(curves, gaps, seeds=8, noise=0.0, rng=None):
    """Each curve gives a method's mean gap at a budget, which is also its cost."""
    rng, rows = rng or np.random.default_rng(0), []
    for method, curve in curves.items():
        for rung, budget in enumerate(BUDGETS):
            found = curve(budget) * (1 + noise * rng.standard_normal(seeds))
            rows += [(method, "", rung, s, budget, budget, gap) for s, gap in enumerate(found)]
    runs = pd.DataFrame(rows, columns=["method", "ladder", "rung", "seed", *COSTS, "gap"])
    return Race(gaps, runs, {(m, c, gap): "" for m in curves for c in COSTS for gap in gaps})


def quick(budget):
    return 50 / budget**0.5


def slow(budget):
    """It needs seven times the budget of `quick`."""
    return quick(budget / 7)


def stalls(budget):
    return max(quick(budget), 4)


def test_costs_are_interpolated_between_budgets():
    race = known_race({"quick": quick, "slow": slow}, (7, 3))
    expected = (50 / np.array([7, 3])) ** 2
    np.testing.assert_allclose(race.costs("seconds")["seconds"], [*expected, *7 * expected])
    assert race.speedup("quick", "slow", "seconds") == (pytest.approx(7), pytest.approx((7, 7)))


def test_a_gap_that_only_one_method_reaches_counts_for_it():
    race = known_race({"stalls": stalls, "slow": slow}, (10, 3, 0.1))
    by_gap, at_most = race.speedups("stalls", "slow", "decisions"), 7 * (50 / 3) ** 2 / BUDGETS[-1]
    assert list(by_gap) == [10, 3]  # neither reaches 0.1
    assert by_gap[3] == (0, pytest.approx((0, at_most)))
    assert race.speedup("stalls", "slow", "decisions", min) == by_gap[3]
    assert race.speedup("stalls", "slow", "decisions").ours == pytest.approx(7)
    assert race.where("stalls", "slow", "decisions").endswith("cheaper at 10%; dearer at 3%.")
    assert race.readable()["decisions"].tolist().count("not reached") == 3


def test_a_rival_whose_budgets_ran_out_is_not_infinitely_slower():
    race = known_race({"stalls": stalls, "slow": slow}, (3,))
    ours, (low, high) = race.speedup("slow", "stalls", "seconds")
    assert (ours, high) == (math.inf, math.inf)
    assert low == pytest.approx(BUDGETS[-1] / (7 * (50 / 3) ** 2))


def test_a_ladder_that_starts_too_high_cannot_make_its_rival_look_fast():
    race = known_race({"quick": quick, "lavish": lambda budget: 1.0}, (10,))
    assert race.speedup("quick", "lavish", "decisions").interval == (0, pytest.approx(10 / 25))
    assert race.speedup("lavish", "quick", "decisions").interval == (pytest.approx(2.5), math.inf)
    assert race.readable()["decisions"].iloc[-1] == "under 10"
    with pytest.raises(ValueError, match="and not 7"):
        race.speedup("quick", "lavish", "decisions", gaps=[7])


def test_a_wrong_optimum_is_noticed():
    with pytest.warns(rlmc.AccuracyWarning, match="grid, .* levels. beats the optimum"):
        grid_race(optimum=rlmc.optimum(shop()) / 2)


@pytest.mark.parametrize(("seeds", "noise"), [(6, 0.2)])
def test_the_interval_holds_the_true_ratio_about_95_times_in_100(seeds, noise):
    rng, curves = np.random.default_rng(1), {"quick": quick, "slow": slow}
    races = (known_race(curves, (5,), seeds, noise, rng) for _ in range(150))
    lows, highs = np.transpose([r.speedup("quick", "slow", "seconds").interval for r in races])
    assert np.mean((lows <= 7) & (highs >= 7)) >= 0.9
    assert np.median(highs / lows) < 3


def test_few_seeds_rule_nothing_out():
    race = known_race({"quick": quick, "slow": slow}, (5,), seeds=5)
    assert race.speedup("quick", "slow", "seconds").interval == (0, math.inf)
    with pytest.raises(ValueError, match="needs finite numbers"):
        study.log_ratio([2.0, math.nan])
    assert study.log_ratio([2.0]).interval == (-math.inf, math.inf)


def test_a_log_ratio_is_student_s_interval_and_is_the_same_upside_down():
    top, bottom = np.exp([1, 2, 3]) * [5, 6, 7], [5, 6, 7]
    ours, interval = study.log_ratio(top, bottom)
    reach = 4.302653 / math.sqrt(3)  # from a table of Student's t, for two degrees of freedom
    np.testing.assert_allclose(np.log([ours, *interval]), [2, 2 - reach, 2 + reach], rtol=1e-5)
    np.testing.assert_allclose(study.log_ratio(bottom, top).interval, 1 / np.array(interval[::-1]))


def test_each_trial_has_paths_of_its_own():
    problem, solver = shop(), rlmc.RegressLater(points=50)
    runs = study.trials(problem, {"later": [solver]}, seeds=[3, 4], paths=50, seed=10)
    values = [rlmc.evaluate(rlmc.solve(problem, solver, seed=s), 50, 10 + s).value for s in (3, 4)]
    assert runs["value"].tolist() == values
    assert study.averaged(runs)["stderr"].item() == pytest.approx(abs(values[0] - values[1]) / 2)


def grid_race(**changes):
    problem = shop()
    ladders = {
        f"{n} levels": [rlmc.GridDiscretisation(paths=m, levels=n) for m in (5, 50, 500)]
        for n in (41, 5)
    }
    settings = {"optimum": rlmc.optimum(problem), "gaps": [10], "martingale": rlmc.solve(problem)}
    settings |= {"seeds": [0, 1], "tuning_seeds": [2, 3], "paths": 100}
    return study.race(problem, changes.pop("methods", {"grid": ladders}), **settings | changes)


def test_tuning_finds_the_cheaper_setting_and_its_seeds_are_not_reported():
    race = grid_race()
    assert race.chosen["grid", "decisions", 10] == "5 levels"
    assert set(race.runs["seed"]) == {0, 1}
    with pytest.raises(ValueError, match="no 'grids'. Did you mean 'grid'"):
        race.speedup("grids", "grid", "decisions")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tuning_seeds": [1]}, "Seed 1 is in both"),
        ({"seeds": [0, 0]}, "different seeds"),
        ({"methods": {"a": {"": [rlmc.RegressLater(points=m) for m in (50, 9)]}}}, "ever more"),
        ({"gaps": [0]}, "percentages above 0"),
        ({"methods": {"grid": [rlmc.Myopic()]}}, "a list of solvers under each name"),
    ],
)
def test_a_race_that_would_mislead_is_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        grid_race(**changes)


@pytest.mark.parametrize("iteration", ["value", "performance"])
@pytest.mark.parametrize("kind", ["GridDiscretisation", "ControlRandomisation", "RegressLater"])
@pytest.mark.parametrize("inventories", [1, 2])
def test_plain_numpy_fits_the_library_s_policy(kind, iteration, inventories):
    problem = rlmc.models.arbitrage(steps=12, rate=2.3)
    if inventories == 2:
        flows = rlmc.Finite([[a, b] for a in (-0.6, 0, 0.6) for b in (-1.2, 0)])
        problem = replace(rlmc.models.hydro(steps=8, step_hours=0.5), controls=flows)
    budget = {"points" if kind == "RegressLater" else "paths": 200}
    solver = getattr(rlmc, kind)(iteration=iteration, **budget)
    ours, plain = (rlmc.solve(problem, s, seed=3) for s in (solver, study.PlainNumPy(solver)))
    assert plain.decisions == ours.decisions
    assert plain.estimate() == pytest.approx(ours.estimate(), rel=1e-6)
    x = problem.process.simulate(problem.steps, 100, np.random.default_rng(0))[3]
    state = 3, x, problem.capacity * np.random.default_rng(1).random((100, inventories))
    np.testing.assert_array_equal(plain.decide(*state), ours.decide(*state))


def test_plain_numpy_refuses_what_it_would_get_wrong():
    with pytest.raises(TypeError, match="without backward paths"):
        study.PlainNumPy(rlmc.RegressLater(iteration="performance", backward_paths=True))
    with pytest.raises(ValueError, match="needs Finite controls"):
        rlmc.solve(rlmc.models.hydro(steps=2), study.PlainNumPy(rlmc.RegressLater()))
