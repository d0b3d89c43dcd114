"""The notebooks' comparison of solvers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rlmc
from rlmc import study
from tests.examples import shop


def test_a_row_is_the_mean_over_seeds_on_shared_paths():
    reference, ladder = rlmc.solve(shop()), [rlmc.RegressLater(points=m) for m in (10, 300)]
    table = study.compare(reference, {"later": ladder}, seeds=[3, 4], paths=200, seed=7)
    policies = [rlmc.solve(shop(), ladder[1], seed=s) for s in (3, 4)]
    values = [rlmc.evaluate(p, 200, 7, martingale=reference).value for p in policies]
    assert table["setting"].tolist() == ["points=10", "points=300"]
    assert table["value"][1] == pytest.approx(np.mean(values))
    assert table["stderr"][1] > abs(values[0] - values[1]) / 2
    np.testing.assert_allclose(
        table["value"] + table["behind"], rlmc.evaluate(reference, 200, 7).value
    )


def test_the_cost_to_reach_a_value_is_the_cheapest_run_that_does():
    table = pd.DataFrame({"method": list("aab"), "value": [2, 1, 3], "seconds": [5, 4, 9]})
    reach = study.cost_to_reach(table, [1, 2, 3, 4])
    np.testing.assert_array_equal(reach, [[4, 9], [5, 9], [np.nan, 9], [np.nan, np.nan]])


def test_the_policy_map_buys_low_and_sells_high():
    mesh = study.plot_policy(Figure().subplots(), rlmc.solve(shop()), 3, [2.0, 18.0])
    assert mesh.get_array()[2].tolist() == [1, -1]
    with pytest.raises(ValueError, match="a single factor"):
        study.plot_policy(None, rlmc.solve(rlmc.models.microgrid(steps=2)), 0, [40])


def ladders():
    """The first is within 2 at its smallest budget only by luck."""
    rows = [("a", 10, 2.1, 1.1), ("a", 100, 1.5, 2.0), ("b", 400, 1.2, 1.0), ("b", 8000, 2.5, 4.0)]
    table = pd.DataFrame(rows, columns=["method", "decisions", "value", "seconds"])
    return table.assign(stderr=1e-3, seconds_stderr=0.1 * table["seconds"])


def test_a_speedup_gives_no_credit_for_luck_or_for_a_fixed_cost():
    fewer = study.speedup(ladders(), "a", "b", [1, 2], "decisions")
    assert fewer.ours == 40 and fewer.error > 20  # the budgets are ten and twenty times apart
    in_work = study.speedup(study.with_work(ladders()), "a", "b", [1, 2], "work")
    assert in_work.ours == pytest.approx(40 * (4 / 8000) / (2 / 100))
    twice = study.ratio(ladders().iloc[3], ladders().iloc[1])
    assert twice == pytest.approx((2, 0.2 * 2**0.5))


def test_agreement_is_the_share_of_equal_decisions():
    problem = rlmc.models.arbitrage(steps=20)
    myopic = rlmc.solve(problem, rlmc.Myopic())
    same = study.agreement(
        lambda rng: lambda *state: myopic.decide(*state)[:, 0], problem, rlmc.Myopic()
    )
    idle = study.agreement(lambda rng: lambda step, x, i: 0 * x, problem, rlmc.Myopic())
    assert same == 1 and 0.4 < idle < 0.7
