"""Values and bounds that hinge on events which ordinary paths do not meet."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import rlmc
from rlmc.valuation.certificates import warn_if_loose
from tests.examples import shop

pytestmark = pytest.mark.filterwarnings("error::rlmc.AccuracyWarning")
PATIENT = 1e6  # seconds, so that no test depends on the machine's speed


def assert_brackets(result, optimum, rounding=1e-9):
    allowed = rounding * abs(optimum)
    assert result.value - 4 * result.stderr - allowed <= optimum
    assert optimum <= result.upper_bound + 4 * result.upper_stderr + allowed


def insurance(process, steps=10):
    """Cover costs 30 once. Without it, each failure costs 50,000."""
    return rlmc.Problem(
        steps=steps,
        process=process,
        controls=rlmc.Finite([0, 1]),
        transition=lambda n, i, u: i + u,
        reward=lambda n, x, i, u: -5 - 30 * u[:, 0] - 5e4 * x[:, 0] * (1 - i[:, 0]),
        capacity=1,
        start_inventory=0,
    )


FAILURES = rlmc.MarkovChain(0, [0, 1], [1 - 2e-5, 2e-5])
UNCOVERED = -50 - 9 * 2e-5 * 5e4


def test_a_chain_that_reaches_few_states_is_valued_exactly():
    result = rlmc.evaluate(rlmc.solve(insurance(FAILURES)), 500)
    assert result.value == pytest.approx(UNCOVERED) and result.stderr == 0
    assert "exact" in str(result) and (result.profits == -50).all()


@pytest.mark.parametrize("solver", [None, rlmc.Myopic()])
def test_raw_profits_are_weighted_with_paths_through_the_event(solver):
    result = rlmc.evaluate(rlmc.solve(insurance(FAILURES), solver), 500, martingale=False)
    assert abs(result.value - UNCOVERED) < 4 * result.stderr < 1
    assert (result.profits == -50).all()
    assert pickle.loads(pickle.dumps(result)).value == result.value


def test_perfect_foresight_sees_the_event_too():
    bound = rlmc.upper_bound(rlmc.solve(insurance(FAILURES)), 500, martingale=False)
    assert abs(bound.value - (-50 - 9 * 2e-5 * 30)) < 4 * bound.stderr < 9 * 2e-5 * 30


def test_a_control_variate_that_knows_of_the_event_is_kept_without_tail_paths():
    jumps = rlmc.Autoregression(
        0, slope=0, weights=[1 - 2e-5, 2e-5], shifts=[0, 1], covariance=[0, 0]
    )
    result = rlmc.evaluate(rlmc.solve(insurance(jumps)), 20)
    assert result.value == pytest.approx(UNCOVERED, rel=0.01)


def test_the_samples_of_an_ordinary_problem_are_its_profits():
    result = rlmc.evaluate(rlmc.solve(shop()), 1000, martingale=False)
    assert np.array_equal(result.samples, result.profits)


def test_simulated_factors_whose_paths_all_earn_the_same_are_not_trusted():
    process = rlmc.Simulated(0, lambda n, x, rng: 1.0 * (rng.random(x.shape) < 1e-9))
    problem = insurance(process, steps=2)
    with pytest.warns(rlmc.AccuracyWarning, match="cannot be trusted"):
        result = rlmc.evaluate(rlmc.solve(problem), 500)
    assert "too rare for these paths" in str(result)
    with pytest.warns(rlmc.AccuracyWarning) as caught:
        assert not rlmc.solve_to(problem, seconds=PATIENT).reached
    assert "trustworthy" in str(caught[-1].message)


def test_a_model_that_breaks_down_in_a_far_tail_is_valued_without_it():
    def reward(step, x, i, u):
        return np.where(x[:, 0] > -3, -u[:, 0] * x[:, 0], np.nan)

    result = rlmc.certify(rlmc.solve(shop(reward=reward)), 500, bound_paths=100)
    assert result.gap < 0.01 and "too rare for these paths" in str(result)


@pytest.mark.parametrize("distance", [3.0, 4.3])
@pytest.mark.parametrize("side", [1, -1])
def test_a_distant_option_on_a_random_walk_has_its_closed_form(distance, side):
    """Exercising early never pays, so the value is Bachelier's."""
    steps, strike = 16, 4 * distance
    problem = rlmc.Problem(
        steps=steps + 1,
        process=rlmc.Autoregression(0.0, slope=1, covariance=1.0),
        controls=rlmc.Finite([0, 1]),
        transition=lambda n, i, u: i - u,
        reward=lambda n, x, i, u: u[..., 0] * (side * x[..., 0] - strike).clip(0),
        capacity=1,
        start_inventory=1,
        broadcasts=True,
        additive=True,
    )
    optimum = 4 * (norm.pdf(distance) - distance * norm.sf(distance))
    result = rlmc.solve_to(problem, 0.02, PATIENT, seed=1)
    assert result.reached and result.value == pytest.approx(optimum, rel=0.04)
    assert_brackets(result, optimum)


def bachelier(std, strike):
    return std * norm.pdf(strike / std) - strike * norm.sf(strike / std)


def independent(**law):
    return rlmc.Autoregression(np.zeros(law.pop("factors", 1)), slope=0, **law)


# Each has its steps, its process, what a unit pays, and the sum of that pay's positive part.
HIDDEN = {
    "at one step": (
        30,
        independent(covariance=1),
        lambda n, x: 1e7 * (n == 11) * (-x[:, 0] - 4.1),
        1e7 * bachelier(1, 4.1),
    ),
    "in the tail of a jump": (
        5,
        independent(weights=[0.9, 0.1], covariance=[1, 64]),
        lambda n, x: 1e4 * (x[:, 0] - 29),
        4 * 1e4 * 0.1 * bachelier(8, 29),
    ),
    "in a narrow band": (
        5,
        independent(covariance=1),
        lambda n, x: 1e5 * (abs(x[:, 0] - 3.9) < 0.1),
        4 * 1e5 * (norm.sf(3.8) - norm.sf(4.0)),
    ),
    "in a corner": (
        3,
        independent(factors=2, covariance=1),
        lambda n, x: 1e6 * (x.min(axis=1) > 2.7),
        2 * 1e6 * norm.sf(2.7) ** 2,
    ),
}


@pytest.mark.parametrize("is_linear", [False, True])
@pytest.mark.parametrize("where", HIDDEN)
def test_a_reward_that_hides_in_the_tails_is_found_beside_ordinary_noise(where, is_linear):
    """A strip of options, one for each step, with a noisy income of mean 0."""
    steps, process, pay, optimum = HIDDEN[where]
    if is_linear:
        income = rlmc.Flow(price=lambda n, x: x[:, 0], low=1, high=1)
        problem = rlmc.LinearProblem(
            steps=steps,
            process=process,
            inventories={"rights": rlmc.Inventory(steps, start=steps)},
            flows={"use": rlmc.Flow({"rights": -1}, price=pay, high=1), "income": income},
        )
    else:
        problem = rlmc.Problem(
            steps=steps,
            process=process,
            controls=rlmc.Finite([0, 1]),
            transition=lambda n, i, u: i - u,
            reward=lambda n, x, i, u: pay(n, x) * u[:, 0] + x[:, 0],
            capacity=steps,
            start_inventory=steps,
        )
    result = rlmc.evaluate(rlmc.solve(problem), 256)
    assert abs(result.value - optimum) < 4 * result.stderr < optimum


def test_a_gap_that_is_mostly_noise_gets_a_warning():
    result = rlmc.certify(rlmc.solve(shop()), 100, bound_paths=100)
    noisy = replace(result.upper, samples=result.upper.samples + np.resize([-20, 20], 100))
    with pytest.warns(rlmc.AccuracyWarning, match="standard error is .* says little"):
        warn_if_loose(replace(result, upper=noisy))


def reserve(process, rent, penalty, need, steps):
    """A store of 0 to 3 units that pays a penalty for each unit short when the factor is high."""
    return rlmc.Problem(
        steps=steps,
        process=process,
        controls=rlmc.Finite([0, 1, -1]),
        transition=lambda n, i, u: i + u,
        reward=lambda n, x, i, u: reserve_reward(x[:, 0], i[:, 0], u[:, 0], rent, penalty, need),
        capacity=3,
        start_inventory=1,
    )


def reserve_reward(x, i, u, rent, penalty, need):
    return -u * (5 + x.clip(-4, 4)) - rent * i - 2 - penalty * (x - 8).clip(0) * (need - i).clip(0)


def brute_force(states, chances, first, steps, **terms):
    """The optimum of `reserve` by dynamic programming, given the chances out of the start."""
    x, i = states[:, None], np.arange(4.0)

    def best(x, continuation):
        padded = np.pad(continuation, [(0, 0), (1, 1)], constant_values=-np.inf)
        totals = [reserve_reward(x, i, u, **terms) + padded[:, 1 + u : 5 + u] for u in (-1, 0, 1)]
        return np.max(totals, axis=0)

    value = np.zeros((len(states), 4))
    for _ in range(steps - 1):
        value = best(x, chances @ value)
    return best(np.zeros((1, 1)), first[None] @ value)[0, 1]


TERMS = {
    "rarity": st.floats(2, 5),
    "stake": st.floats(0.05, 5),
    "rent": st.floats(0.05, 1),
    "need": st.floats(0.5, 3),
    "steps": st.integers(2, 12),
    "seed": st.integers(0, 100),
}


@given(stay=st.floats(0, 0.9), **TERMS)
def test_a_rare_state_of_a_chain_never_fools_a_result(stay, rarity, stake, seed, steps, **terms):
    rare, states = 10**-rarity, np.array([0.0, 2.0, 9.0])
    chances = np.array([[0.7 - rare, 0.3, rare], [0.5, 0.5 - rare, rare], [1 - stay, 0, stay]])
    terms["penalty"] = stake / rare
    problem = reserve(rlmc.MarkovChain(0, states, chances), steps=steps, **terms)
    result = rlmc.solve_to(problem, seconds=PATIENT, seed=seed, absolute_gap=1e-3)
    assert result.reached
    assert_brackets(result, brute_force(states, chances, chances[0], steps, **terms))


@settings(max_examples=10)
@given(**TERMS)
def test_a_rare_jump_never_fools_a_result(rarity, stake, seed, steps, **terms):
    rare = 10**-rarity
    process = rlmc.Autoregression(
        0, slope=0.3, weights=[1 - rare, rare], shifts=[0, 12], covariance=[1, 1]
    )
    terms["penalty"] = stake / rare / 4
    result = rlmc.solve_to(
        reserve(process, steps=steps, **terms), 0.01, PATIENT, seed, absolute_gap=0.05
    )

    states = np.arange(-7, 23, 0.025)
    distances = states - 0.3 * np.append(states, 0)[:, None]
    densities = (1 - rare) * norm.pdf(distances) + rare * norm.pdf(distances - 12)
    *chances, first = densities / densities.sum(axis=1, keepdims=True)
    optimum = brute_force(states, np.array(chances), first, steps, **terms)
    assert result.reached
    assert_brackets(result, optimum, rounding=2e-5)  # what the spacing of the states loses
