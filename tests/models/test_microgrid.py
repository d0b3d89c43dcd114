from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, linprog

import rlmc
from rlmc.models import microgrid, microgrid_basis, wind_site


@cache
def exact_gain():
    return rlmc.optimum(microgrid(weekly_shape=None, price_only=True))


def gain(result, paths, **changes):
    return result - rlmc.evaluate(rlmc.solve(microgrid(**changes | {"power": 0})), paths)


def test_the_exact_gain_from_the_battery():
    assert exact_gain() == pytest.approx(5502, rel=1e-3)


def test_the_default_solver_and_its_bound_against_the_exact_gain():
    policy = rlmc.solve(microgrid(weekly_shape=None))
    lower = gain(rlmc.evaluate(policy, 1000), 1000, weekly_shape=None)
    idle = rlmc.solve(microgrid(weekly_shape=None, power=0))
    upper = rlmc.upper_bound(policy, 300) - rlmc.upper_bound(idle, 300)
    assert 0.99 * exact_gain() < lower.value < exact_gain() + 3 * lower.stderr
    assert exact_gain() - 3 * upper.stderr < upper.value < 1.01 * exact_gain()


def test_the_papers_basis_falls_short_of_the_exact_gain():
    problem = microgrid(weekly_shape=None)
    policy = rlmc.solve(problem, rlmc.RegressLater(microgrid_basis(problem), points=1000))
    assert len(np.flatnonzero(policy.rule.coefficients[100])) == 11
    result = gain(
        rlmc.evaluate(policy, 1000, martingale=rlmc.solve(problem)), 1000, weekly_shape=None
    )
    assert 0.85 * exact_gain() < result.value < 0.99 * exact_gain()


@pytest.mark.parametrize(
    "changes", [{"steps": 168}, {"steps": 100, "capacity": 3, "power": 0.8, "surcharge": 0.05}]
)
def test_the_gap_under_a_spread_is_within_a_percent_of_the_gain(changes):
    result = rlmc.certify(
        rlmc.solve(microgrid(settlement="spread", **changes)), 2000, bound_paths=2000
    )
    idle = rlmc.certify(
        rlmc.solve(microgrid(settlement="spread", **changes | {"power": 0})), 2000, bound_paths=2000
    )
    assert (result.upper - idle.upper).value < 1.01 * (result.lower - idle.lower).value


@cache
def fitted(settlement):
    problem = microgrid(steps=30, settlement=settlement)
    return rlmc.solve(problem, rlmc.RegressLater(microgrid_basis(problem), points=1000))


@pytest.mark.parametrize("settlement", ["printed", "spread"])
@given(
    step=st.integers(0, 29),
    x=st.tuples(st.floats(-30, 30), st.floats(-2, 2), st.floats(1, 6)),  # prices from -36 up
    held=st.sampled_from([0.0, 20.0]) | st.floats(0, 20),
)
def test_flows_meet_the_papers_constraints_and_cannot_be_bettered(settlement, step, x, held):
    policy, x, held = fitted(settlement), np.array([x]), np.array([[held]])
    charge = policy.decide(step, x, held)
    flows = {k: v.item() for k, v in policy.problem.details(step, x, held, charge).items()}
    demand, wind, price, wd, wb, bd, gb, gd = flows.values()
    assert gd + wd + bd == pytest.approx(demand)  # c.1
    assert wd == min(wind, demand) and wb + wd == pytest.approx(wind)  # c.2, c.3
    assert gd >= 0 and 0 <= bd <= 2.1 + 1e-9  # c.5, c.6
    assert gb + wb - bd == pytest.approx(charge.item())
    assert (
        max(-2.1, -held.item()) - 1e-8 <= charge.item() <= min(2.1, 20 - held.item()) + 1e-8
    )  # c.7

    spread = 0.1 * abs(price)
    buy, sell = (1.1 * price,) * 2 if settlement == "printed" else (price + spread, price - spread)
    ahead = policy.rule.continuation(step, x)

    def worth(gb, gd):
        net = np.atleast_1d(gb + gd + wind - demand)
        later = ahead.family.combine(ahead.weights, step + 1, held + net[:, None])[:, 0]
        total = price * demand - buy * gd - np.where(gb > 0, buy, sell) * gb + later
        return np.where(
            (abs(net) <= 2.1 + 1e-8) & (abs(held.item() + net - 10) <= 10 + 1e-7), total, -np.inf
        )

    assert worth(gb, gd) == pytest.approx(policy.estimate(step, x, held))
    search = np.meshgrid(np.linspace(-4.5, 2.5, 701), np.linspace(0, demand - wd, 11))
    assert worth(gb, gd) >= worth(*map(np.ravel, search)).max() - 1e-6


def test_perfect_foresight_matches_a_linear_programme_in_the_flows():

    from rlmc.support.streams import Purpose, stream

    n, problem = 24, microgrid(steps=24, settlement="spread")
    x = problem.process.simulate(n, 2, stream(2, Purpose.BOUND))[:-1, 0]
    site = problem.details(np.arange(n), x, None, np.zeros((n, 1)))
    price, surplus = site["price"], site["wind"] - site["demand"]
    net = np.hstack([np.eye(n), -np.eye(n)])  # bought, then sold
    stock = np.tri(n) @ net
    best = linprog(
        np.concatenate([price + 0.1 * abs(price), 0.1 * abs(price) - price]),
        np.vstack([net, -net, stock, -stock]),
        np.concatenate(
            [2.1 - surplus, 2.1 + surplus, 10 - surplus.cumsum(), 10 + surplus.cumsum()]
        ),
    )
    ours = rlmc.upper_bound(rlmc.solve(problem), 2, martingale=False, levels=401).samples[0]
    assert ours == pytest.approx(price @ site["demand"] - best.fun, rel=1e-4)


@pytest.mark.parametrize(("mean", "cap"), [(1.763, 2.1), (1.691, None)])
def test_the_wind_means_give_the_papers_350_kw(mean, cap):
    idle = rlmc.solve(microgrid(wind_mean=mean, wind_cap=cap, power=0), rlmc.Myopic())
    paths = rlmc.evaluate(idle, 1000, trajectories=True).trajectories
    assert paths.loc[paths["step"] > 24, "wind"].mean() == pytest.approx(0.35, rel=0.02)
    assert paths.loc[0, ["wind", "price", "inventory"]].tolist() == pytest.approx([0, 35, 10])


def test_the_weekly_shape_is_the_stated_fit(real_prices):
    rows = pd.read_excel(real_prices / "ercot_rtm_2010-12.xlsx", engine="calamine")
    rows = rows[rows["Settlement Point Name"] == "HB_WEST"]
    days = (pd.to_datetime(rows["Delivery Date"]) - pd.Timestamp("2010-01-01")).dt.days
    hourly = rows["Settlement Point Price"].groupby(24 * days + rows["Delivery Hour"] - 1).mean()
    angles = 2 * np.pi * np.outer(hourly.index, [1, 2, 7, 14, 21]) / 168
    waves, prices = np.hstack([np.cos(angles), np.sin(angles)]), hourly.to_numpy()
    scale = 1.345 * 1.4826 * np.median(np.abs(prices - np.median(prices)))
    fit = least_squares(
        lambda b: b[0] + waves @ b[1:] - prices, np.zeros(11), loss="huber", f_scale=scale
    )
    shape = np.array(wind_site.WEST_TEXAS)
    np.testing.assert_allclose(shape[hourly.index % 168], waves @ fit.x[1:], atol=0.01)
    assert abs(shape.mean()) < 1e-9
