"""Certificates on problems that jump, spike or grow, against a dynamic programme in plain NumPy."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import rlmc

UNIT = 0.37  # of inventory, so that no level is a round number


@dataclass(frozen=True)
class Trader:
    """Every amount is a whole number of units, so a best policy trades whole units too."""

    steps: int = 4
    capacity: int = 4
    fixed_cost: float = 0.0
    minimum_rate: int = 0
    names_its_kinks: bool = False
    hard_end: bool = False
    ratchet: bool = False
    slope: float = 0.7
    volatility: float = 0.3
    spike: float = 0.0  # in the log price, at one step in a hundred

    def rates(self, held):
        """The most to sell and to buy."""
        slow = self.ratchet & (held > 1 + 1e-9)
        return 3 + 0 * held, np.where(slow, 2, 3)

    def highest(self, step):
        return min(self.capacity, 3 * (self.steps - step)) if self.hard_end else self.capacity

    def reward(self, step, log_price, units):
        price, trades = (10 + 2 * (step % 2)) * np.exp(log_price), np.abs(units) > 1e-9
        too_small = trades & (np.abs(units) < self.minimum_rate - 1e-9)
        return np.where(too_small, -np.inf, -price * units - self.fixed_cost * trades)

    @property
    def shock(self):
        """The weights, means and deviations of its parts."""
        return ([0.99, 0.01], [0, self.spike], [self.volatility, 0.4])

    def problem(self):
        weights, shifts, deviations = self.shock
        kinks = [-UNIT * self.minimum_rate, UNIT * self.minimum_rate] * self.names_its_kinks
        return rlmc.Problem(
            steps=self.steps,
            process=rlmc.Autoregression(
                0.0,
                slope=self.slope,
                weights=weights,
                shifts=shifts,
                covariance=np.square(deviations),
            ),
            controls=rlmc.Continuous(
                -3 * UNIT, lambda step, x, i: UNIT * self.rates(i / UNIT)[1], kinks=kinks
            ),
            transition=lambda step, i, u: i + u,
            reward=lambda step, x, i, u: self.reward(step, x[:, 0], u[:, 0] / UNIT),
            capacity=UNIT * self.capacity,
            start_inventory=0,
            band=[[0, UNIT * self.highest(step)] for step in range(self.steps + 1)],
        )

    def density(self, shocks):
        """Up to a constant. Its tails stop at 30 deviations, before the floats turn slow."""
        return sum(
            weight / deviation * np.exp(-0.5 * (((shocks - shift) / deviation) ** 2).clip(max=900))
            for weight, shift, deviation in zip(*self.shock, strict=True)
        )

    def optimum(self):
        x = np.linspace(-9, 15, 2401)
        chances = np.array([self.density(x - self.slope * before) for before in x])
        chances /= chances.sum(axis=1, keepdims=True)
        value = np.zeros((self.capacity + 1, len(x)))
        for step in reversed(range(self.steps)):
            later, value = value @ chances.T, np.zeros_like(value)
            for held in range(self.highest(step) + 1):
                sell, buy = self.rates(held)
                reached = range(max(held - sell, 0), min(held + buy, self.highest(step + 1)) + 1)
                value[held] = np.max(
                    [self.reward(step, x, a - held) + later[a] for a in reached], 0
                )
        return np.interp(0, x, value[0])


traders = st.builds(
    Trader,
    steps=st.integers(2, 5),
    capacity=st.integers(3, 5),
    fixed_cost=st.sampled_from([0, 0.5, 4]),
    minimum_rate=st.sampled_from([0, 2]),
    names_its_kinks=st.booleans(),
    hard_end=st.booleans(),
    ratchet=st.booleans(),
    slope=st.sampled_from([0.2, 0.7, 1]),
    volatility=st.sampled_from([0.1, 0.3, 0.8]),
    spike=st.sampled_from([0, 2.5]),
).filter(lambda t: not (t.hard_end and t.minimum_rate))  # a remnant could then never be sold


@pytest.mark.filterwarnings("ignore::rlmc.AccuracyWarning")
@settings(max_examples=15, phases=[Phase.explicit, Phase.generate])
@given(traders)
@example(Trader(fixed_cost=1))
@example(Trader(minimum_rate=2, ratchet=True))
@example(Trader(hard_end=True, slope=1, volatility=0.8, spike=2.5))
def test_no_bound_lies_below_the_optimum_and_no_value_above_it(trader):
    best = trader.optimum()
    result = rlmc.certify(rlmc.solve(trader.problem()), 1000, bound_paths=200)
    of_brute_force = 1e-4 * best + 1e-6
    assert result.value - 4 * result.stderr <= best + of_brute_force
    assert result.upper_bound + 4 * result.upper_stderr >= best - of_brute_force
    assert result.value + 4 * result.stderr > 0.99 * best - 1e-6  # and not by being far off


def myopic_control(reward, controls, held=2.0, band=None, capacity=4.0, **more):
    problem = rlmc.Problem(
        steps=1,
        process=rlmc.Autoregression(0.0, slope=0, covariance=1),
        controls=controls,
        reward=lambda step, x, i, u: reward(*u.T),
        capacity=capacity,
        start_inventory=held,
        band=band,
        **{"transition": lambda step, i, u: i + u} | more,
    )
    return rlmc.solve(problem, rlmc.Myopic()).decide(0, 0.0, problem.start_inventory)[0]


def test_the_search_tries_doing_nothing_and_every_kink():
    assert myopic_control(lambda u: u - 5.0 * (u != 0), rlmc.Continuous(-2, 1)) == 0
    controls = rlmc.Continuous(-2, 1, kinks=[0.377])
    assert myopic_control(lambda u: 1.0 * (u == 0.377), controls) == 0.377


def test_one_of_two_controls_can_stay_at_nothing():
    def reward(a, b):
        return -((a - 0.4) ** 2) + b - 5.0 * (b != 0)

    a, b = myopic_control(reward, rlmc.Continuous([-2, -2], [1, 1]), capacity=[4, 4])
    assert (a, b) == (pytest.approx(0.4, abs=1e-3), 0)


def test_the_search_follows_more_than_one_basin():
    def reward(u):  # the narrow peak is the higher, but looks lower on the first scan
        return np.maximum(1 - (u + 1) ** 2, 1.2 - 4 * np.abs(u - 0.72))

    assert myopic_control(reward, rlmc.Continuous(-2, 1)) == pytest.approx(0.72, abs=1e-4)


@pytest.mark.parametrize("width", [1, 2])
def test_the_search_lands_on_a_band_of_no_width(width):
    control = myopic_control(
        lambda *u: u[0] ** 2,
        rlmc.Continuous([-2] * width, 1),
        capacity=[4] * width,
        band=[[[0] * width, [4] * width], [[1.234] * width] * 2],
        transition=lambda step, i, u: i + np.where(u > 0, 0.8, 1.1) * u,
    )
    np.testing.assert_allclose(2 + 1.1 * control, 1.234, atol=1e-8)


def test_the_bound_finds_a_peak_that_the_policy_misses_and_says_what_it_assumes():
    def peak(u):  # it is steep, but has no jump for probing to find
        return 2.0 * np.clip((0.009 - np.abs(u - 0.61)) / 0.001, 0, 1)

    problem = rlmc.Problem(
        steps=2,
        process=rlmc.Autoregression(0.0, slope=0, covariance=1),
        controls=rlmc.Continuous(0, 1),
        transition=lambda step, i, u: i + u,
        reward=lambda step, x, i, u: 1 - u[:, 0] + peak(u[:, 0]),
        capacity=4,
        start_inventory=0,
    )
    with pytest.warns(rlmc.AccuracyWarning):
        result = rlmc.certify(rlmc.solve(problem), 10, bound_paths=10)
    assert result.value == pytest.approx(2) and result.upper_bound > 2 * (3 - 0.602) - 1e-3
    assert "narrower than 1/64" in str(result) and "`kinks`" in result.warnings[-1]


def store(steps, forward, factors):
    return {
        "calendar": {"first": "2027-01-04", "steps": steps, "step": "1W"},
        "store": {"capacity": 8, "end": "empty", "inject": 1, "withdraw": 2},
        "price": {"forward": forward, "factors": factors},
    }


SEASONS = {"2027-01-01": 20, "2027-04-01": 19, "2027-07-01": 21, "2027-10-01": 20.5}


def test_a_price_that_never_reverts_adds_nothing_however_volatile():
    result = rlmc.market.value_store(store(50, SEASONS, [{"reversion": 0, "volatility": 1.6}]))
    assert result.fitted_value == pytest.approx(result.intrinsic, rel=1e-4)
    assert result.upper_bound == pytest.approx(result.intrinsic, rel=1e-4)


def test_slow_reversion_and_a_large_constant_reward():
    problem = rlmc.models.storage(**store(50, SEASONS, [{"reversion": 0.2, "volatility": 1.5}]))
    best = rlmc.optimum(problem, resolution=8)
    paid = replace(problem, reward=lambda *state: problem.reward(*state) + 1e5)
    for one, constant in ((problem, 0), (paid, 50e5)):
        result = rlmc.certify(rlmc.solve(one), 2000, bound_paths=300)
        assert result.value - constant == pytest.approx(best, rel=2e-3)
        assert result.upper_bound - constant == pytest.approx(best, rel=2e-3)


def test_factors_whose_loadings_turn_with_the_seasons():
    factors = [{"reversion": 10, "volatility": 0.8}, {"reversion": 0, "volatility": 0.4}]
    for peak in ("2028-01-01", "2027-10-01"):
        factors.append(
            {"reversion": 0, "volatility": 0.3, "loading": {"amplitude": 1, "peak": peak}}
        )
    problem = rlmc.models.storage(**store(50, 20, factors))
    adapted, plain = (
        rlmc.certify(rlmc.solve(problem, rlmc.LocalRegressLater(adapt=adapt)), tolerance=1).gap
        for adapt in (True, False)
    )
    assert adapted < 0.01 < plain
