import warnings

import numpy as np
import pytest

import rlmc
from rlmc.support.streams import Purpose, stream
from tests.examples import shop


@pytest.fixture(scope="module")
def policy():
    return rlmc.solve(shop())


def test_trajectories_follow_the_policy_and_add_up_to_the_profits(policy):
    result = rlmc.evaluate(policy, 5000, trajectories=4100)  # spans two batches
    paths = result.trajectories
    assert list(paths) == ["path", "step", "x", "i", "u", "reward"]
    np.testing.assert_allclose(paths.groupby("path")["reward"].sum(), result.profits[:4100])
    now, later = paths[paths["step"] == 5], paths[paths["step"] == 6]
    np.testing.assert_array_equal(policy.decide(5, now[["x"]], now[["i"]]), now[["u"]])
    np.testing.assert_allclose(now["i"] + now["u"], later["i"])


def test_policies_share_paths_that_no_fit_has_seen(policy):
    myopic = rlmc.solve(policy.problem, rlmc.Myopic())
    a, b = (
        rlmc.evaluate(p, 20, seed=0, trajectories=True).trajectories["x"] for p in (policy, myopic)
    )
    assert a.equals(b)
    assert np.intersect1d(
        a, policy.problem.process.simulate(12, 20, stream(0, Purpose.FIT))
    ).tolist() == [10]


def test_the_martingale_keeps_the_mean_and_cuts_the_error(policy):
    sharp, raw = rlmc.evaluate(policy, 20_000), rlmc.evaluate(policy, 20_000, martingale=False)
    np.testing.assert_array_equal(sharp.profits, raw.profits)
    assert raw.value == raw.profits.mean()
    assert abs(sharp.value - raw.value) < 3 * raw.stderr
    assert sharp.stderr < raw.stderr / 30


def test_the_standard_error_matches_the_scatter_between_seeds(policy):
    results = [rlmc.evaluate(policy, 200, seed, martingale=False) for seed in range(150)]
    assert np.std([r.value for r in results]) == pytest.approx(
        np.mean([r.stderr for r in results]), rel=0.2
    )


def test_only_estimates_on_the_same_paths_subtract(policy):
    with pytest.raises(ValueError, match="same paths and seed"):
        rlmc.evaluate(policy, 10, seed=1) - rlmc.evaluate(policy, 10, seed=2)


def test_a_martingale_that_would_bias_the_value_is_refused(policy):
    other = shop(process=rlmc.Autoregression(10.0, slope=0.6, intercept=5.0, covariance=4.0))
    with pytest.raises(ValueError, match="other steps, factors"):
        rlmc.evaluate(policy, martingale=rlmc.solve(other))
    with pytest.raises(ValueError, match="no martingale"):
        rlmc.evaluate(policy, martingale=rlmc.solve(shop(), rlmc.GridDiscretisation()))


def test_a_wrong_expectation_cannot_inflate_the_value_or_lower_the_bound():
    wrong = rlmc.Functions(lambda n, x: [1, x[:, 0]], expected=lambda n, x: [1, 5 + 0.6 * x[:, 0]])
    policy = rlmc.solve(shop(), rlmc.RegressLater(wrong, points=500))
    with pytest.warns(rlmc.AccuracyWarning, match="disagrees with simulation"):
        result = rlmc.evaluate(policy)
    assert result.value == result.profits.mean()
    bound = rlmc.upper_bound(policy)
    assert bound.value == pytest.approx(rlmc.optimum(shop()), rel=2e-3)


def test_it_warns_when_paths_leave_the_trained_region(policy):
    with pytest.warns(rlmc.AccuracyWarning, match="outside the region"):
        result = rlmc.evaluate(rlmc.solve(shop(), rlmc.RegressLater(points=10)), 500)
    assert result.outside == pytest.approx(2 / 11, abs=0.08)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rlmc.evaluate(policy, 500)
