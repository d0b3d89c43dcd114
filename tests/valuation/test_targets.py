"""Asking for a gap."""

import itertools
import warnings

import numpy as np
import pytest

import rlmc
from rlmc.models import arbitrage
from rlmc.support import deadline
from rlmc.valuation import certificates, measurements, targets
from tests.examples import battery, leaky, shop

pytestmark = pytest.mark.filterwarnings("error::rlmc.AccuracyWarning")
PATIENT = 1e6  # seconds, so that no test depends on the machine's speed


@pytest.mark.parametrize(
    ("make", "levels", "gap"), [(shop, None, 1e-4), (battery, None, 1e-3), (leaky, 641, 5e-4)]
)
def test_the_gap_is_met_and_the_optimum_lies_within_it(make, levels, gap):
    best, result = rlmc.optimum(make(), levels=levels), rlmc.solve_to(make(), gap, PATIENT)
    assert result.reached and result.warnings == ()
    assert result.gap + 2 * result.gap_stderr <= gap and 2 * result.stderr <= gap * result.size
    assert result.value - 4 * result.stderr < best < result.upper_bound + 4 * result.upper_stderr
    again = rlmc.evaluate(result.policy, 50_000, seed=99)
    assert again.value + 3 * again.stderr > (1 - gap) * best


def test_a_tighter_gap_gets_a_finer_fit():
    loose, tight = (rlmc.solve_to(arbitrage(steps=50, rate=5), g, PATIENT) for g in (1e-2, 5e-5))
    assert loose.policy.rule.coefficients.shape[2] < tight.policy.rule.coefficients.shape[2]


def test_the_seed_alone_fixes_a_run_that_meets_its_gap(monkeypatch):
    first, other = (rlmc.solve_to(leaky(), 5e-4, PATIENT, seed) for seed in (3, 4))
    monkeypatch.setattr(deadline, "perf_counter", itertools.count(0, 7).__next__)  # a slow machine
    again = rlmc.solve_to(leaky(), 5e-4, PATIENT, seed=3)
    assert (again.value, again.upper_bound) == (first.value, first.upper_bound)
    assert other.value != first.value


def test_every_measurement_has_new_paths_and_the_last_is_reported(monkeypatch):
    seeds, evaluate = [], certificates.evaluate_with

    def spy(martingale, policy, paths, seed, *more, **options):
        seeds.append(seed)
        return evaluate(martingale, policy, paths, seed, *more, **options)

    monkeypatch.setattr(certificates, "evaluate_with", spy)
    result = rlmc.solve_to(shop(), 1e-4, PATIENT)
    assert len(set(seeds)) == len(seeds) > 1 and result.lower.seed == seeds[-1]


def test_the_errors_of_value_and_gap_match_the_scatter_between_seeds():
    results = [rlmc.solve_to(arbitrage(steps=20, rate=4), 0.01, PATIENT, s) for s in range(60)]
    for name, error in (("value", "stderr"), ("gap", "gap_stderr")):
        typical = np.sqrt(np.mean([getattr(r, error) ** 2 for r in results]))
        assert np.std([getattr(r, name) for r in results]) == pytest.approx(typical, rel=0.3)


def test_when_time_runs_out_it_returns_the_best_so_far_and_names_the_limit():
    with pytest.warns(rlmc.AccuracyWarning, match="Time ran out, and what limits it is the"):
        result = rlmc.solve_to(shop(), gap=1e-7, seconds=1e-3)
    assert not result.reached and "Time ran out" in str(result)
    assert result.value == pytest.approx(rlmc.optimum(shop()), rel=1e-3)


def test_simulated_factors_take_a_gap_too():
    process = rlmc.Simulated(10.0, lambda n, x, rng: 4 + 0.6 * x + 2 * rng.standard_normal(x.shape))
    result = rlmc.solve_to(shop(process=process), 0.05, PATIENT)
    assert result.reached and result.value == pytest.approx(rlmc.optimum(shop()), rel=0.05)


def test_a_problem_with_no_randomness_is_run_on_one_path():
    sizes = []

    def reward(step, x, i, u):
        sizes.append(len(x))
        return -u[:, 0] * x[:, 0]

    known = rlmc.Autoregression(4.0, slope=-1, intercept=20, covariance=0)
    policy = rlmc.solve(shop(process=known, reward=reward, terminal=None))
    sizes.clear()
    result = rlmc.certify(policy)
    assert (result.value, result.stderr, result.upper_bound) == pytest.approx((6 * 12, 0, 6 * 12))
    assert len(result.lower.profits) == 10_000 and max(sizes) < 100
    assert rlmc.solve_to(policy.problem, 1e-9, PATIENT).reached


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": 0}, "above 0"),
        ({"gap": 1}, "Write 1% as 0.01"),
        ({"seconds": -1}, "above 0"),
        ({"absolute_gap": -1}, "absolute_gap"),
    ],
)
def test_a_faulty_target_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        rlmc.solve_to(shop(), **options)


def test_a_certificate_keeps_its_warnings_even_if_they_are_hidden():
    with warnings.catch_warnings(action="ignore"):
        result = rlmc.certify(rlmc.solve(shop(), rlmc.Myopic()), 200, bound_paths=50)
    assert "gap is wide" in result.warnings[0] and "solve_to" in result._repr_html_()


def test_a_value_of_zero_is_certified_to_an_absolute_gap():
    earned, rent = shop().reward, rlmc.optimum(shop(), resolution=4) / shop().steps
    problem = shop(reward=lambda *state: earned(*state) - rent)
    result = rlmc.solve_to(problem, seconds=PATIENT, absolute_gap=0.02)
    assert result.reached and result.upper_bound - result.value < 0.02
    assert result.value - 4 * result.stderr < 0 < result.upper_bound + 4 * result.upper_stderr
    assert "as an amount" in str(result)
    with pytest.warns(rlmc.AccuracyWarning, match="close to zero.*absolute_gap"):
        assert not rlmc.solve_to(problem, seconds=1e-3).reached


def test_either_form_of_the_gap_will_do():
    by_share = rlmc.solve_to(shop(), 0.01, PATIENT, absolute_gap=1e-12)
    by_amount = rlmc.solve_to(shop(), 1e-12, PATIENT, absolute_gap=0.1)
    assert by_share.reached and by_amount.reached


class Clock:
    """Stands still, but for the seconds that each fit and each measurement is told to take."""

    def __init__(self, monkeypatch, fit, measurement):
        self.now, self.policies = 0.0, []
        solve, measure = targets.solve, targets.value_and_bound

        def fitting(*given, **options):
            self.now += fit
            self.policies.append(solve(*given, **options))
            return self.policies[-1]

        def measuring(policy, martingale, paths, *given, **options):
            self.now += measurement(paths)
            return measure(policy, martingale, paths, *given, **options)

        monkeypatch.setattr(deadline, "perf_counter", lambda: self.now)
        monkeypatch.setattr(targets, "solve", fitting)
        monkeypatch.setattr(targets, "value_and_bound", measuring)


def test_a_timeout_returns_the_best_policy_whatever_the_coarse_bounds_say(monkeypatch):
    """Coarse grids put this store's bound below its value, so the least gap is no guide."""
    problem = battery(
        process=rlmc.MarkovChain(10, [6, 10, 15]),
        transition=lambda n, i, u: i + np.where(u > 0, (0.97 - 0.02 * i * i) * u, u / 0.9),
    )
    clock = Clock(monkeypatch, fit=1, measurement=lambda paths: 0.01)
    with pytest.warns(rlmc.AccuracyWarning, match="Time ran out"):
        result = rlmc.solve_to(problem, 1e-9, seconds=7.5)
    values = [rlmc.evaluate(policy, 4000).value for policy in clock.policies]
    assert len(values) == 3 and result.policy is clock.policies[np.argmax(values)]


def test_a_last_measurement_that_meets_the_gap_is_reached(monkeypatch):
    """The time left is too short for all the paths that were wanted, but enough for the gap."""
    asked = []

    def seconds(paths):
        asked.append(paths.value)
        return paths.value / 1000

    Clock(monkeypatch, fit=0, measurement=seconds)
    monkeypatch.setattr(measurements, "SIZED_FOR_VALUE", 8.0)
    ample = rlmc.solve_to(arbitrage(steps=80, rate=2), 6e-4, PATIENT)
    first, wanted = asked
    result = rlmc.solve_to(ample.policy.problem, 6e-4, (first + 0.3 * wanted) / 1000)
    assert result.reached and first < len(result.lower.samples) < wanted


def test_compiling_does_not_count_against_the_time(monkeypatch):
    clock = Clock(monkeypatch, fit=100, measurement=lambda paths: 0.0)

    class AlwaysCompiling:
        seconds = property(lambda self: clock.now)

    monkeypatch.setattr(deadline, "COMPILING", AlwaysCompiling())
    assert rlmc.solve_to(arbitrage(steps=50, rate=5), 5e-5, seconds=1).reached
    assert len(clock.policies) > 1
