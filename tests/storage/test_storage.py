"""The storage model against published values, a linear programme and its own constraints."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import rlmc
from rlmc.market import read_case, value_store
from rlmc.models import storage
from tests.files import ROOT

CASES = ROOT / "params" / "cases"
STEPS = 10
DAYS = pd.date_range("2025-04-01", periods=STEPS)
FACTOR = {"reversion": 60, "volatility": 2.0}

pytestmark = pytest.mark.filterwarnings("ignore::rlmc.AccuracyWarning")


def case(prices=20.0, factors=(), discount=None, model="additive", **store):
    return {
        "calendar": {"first": DAYS[0], "steps": STEPS},
        "store": {"capacity": 10, "inject": 2, "withdraw": 3} | store,
        "price": {"forward": pd.Series(prices, DAYS), "factors": list(factors), "model": model},
        "discount": discount,
    }


def tenths(low, high):
    return st.integers(round(10 * low), round(10 * high)).map(lambda n: n / 10)


curves = st.lists(tenths(-20, 60), min_size=STEPS, max_size=STEPS)
stores = st.fixed_dictionaries(
    {"inject": tenths(0, 6), "withdraw": tenths(0, 12), "start": tenths(0, 10)},
    optional={
        "end": st.sampled_from(["empty", "full", "free", "spot", 4.5]),
        **dict.fromkeys(["inject_cost", "withdraw_cost", "wear_cost"], tenths(0, 2)),
        **dict.fromkeys(["inject_efficiency", "withdraw_efficiency"], tenths(0.6, 1)),
        "self_discharge": st.sampled_from([0.01, 0.1]),
        "periods": st.tuples(tenths(0, 4), tenths(5, 10)).map(
            lambda limits: [
                {"first": DAYS[2], "last": DAYS[3], "inject": 0},
                {"first": DAYS[5], "last": DAYS[6], "minimum": limits[0], "maximum": limits[1]},
            ]
        ),
    },
)


def by_step(store):
    """The most to inject, and the least and most inventory after each step."""
    table = np.tile([float(store["inject"]), 0, 10], (STEPS, 1))
    for period in store.get("periods", []):
        for column, name in enumerate(["inject", "minimum", "maximum"]):
            if name in period:
                table[DAYS.slice_indexer(period["first"], period["last"]), column] = period[name]
    end = {"empty": 0, "full": 10}.get(store.get("end"), store.get("end"))
    if not isinstance(end, str | None):
        table[-1, 1:] = end
    return table.T


def programme(prices, store):
    """The best plan, with a binary for each step's direction. None if there is no plan."""
    get, one, zero = store.get, np.eye(STEPS), np.zeros((STEPS, STEPS))
    into, out = get("inject_efficiency", 1), 1 / get("withdraw_efficiency", 1)
    keep, (inject, low, high) = 1 - get("self_discharge", 0), by_step(store)
    age = np.subtract.outer(range(STEPS), range(STEPS))
    decay = np.tril(keep ** age.clip(0))
    held, left = np.hstack([into * decay, -out * decay, zero]), store["start"] * keep * decay[:, 0]
    buy = -np.array(prices) - get("inject_cost", 0) - into * get("wear_cost", 0)
    sell = np.array(prices) - get("withdraw_cost", 0) - out * get("wear_cost", 0)
    final = prices[-1] * (get("end") == "spot")
    found = milp(
        -np.concatenate([buy, sell, np.zeros(STEPS)]) - final * held[-1],
        integrality=np.repeat([0, 0, 1], STEPS),
        bounds=Bounds(0, np.repeat([np.inf, np.inf, 1], STEPS)),
        constraints=[
            LinearConstraint(held, low - left, high - left),
            LinearConstraint(np.hstack([one, zero, -np.diag(inject)]), ub=0),
            LinearConstraint(np.hstack([zero, one, store["withdraw"] * one]), ub=store["withdraw"]),
        ],
        options={"mip_rel_gap": 0},
    )
    return final * left[-1] - found.fun if found.success else None


@settings(max_examples=60)
@given(curves, stores)
def test_zero_volatility_gives_the_intrinsic_value_which_is_a_linear_programmes(prices, store):
    best, sections = programme(prices, store), case(prices, [FACTOR | {"volatility": 0}], **store)
    if best is None:
        with pytest.raises(ValueError, match="cannot be reached"):
            storage(**sections)
        return
    result = value_store(sections)
    assert result.intrinsic == pytest.approx(best, abs=1e-4)
    if min(prices) >= 0 or not {"inject_efficiency", "withdraw_efficiency"} & store.keys():
        assert result.fitted_value == pytest.approx(best, abs=1e-4)
    else:  # the value is then not concave, and interpolating it can mislead a little
        assert best - 0.05 < result.fitted_value < best + 1e-4


ratchets = st.lists(st.tuples(tenths(1, 4), tenths(1, 4)), min_size=2, max_size=9).map(
    lambda rates: [
        {"inventory": level, "inject": a, "withdraw": b}
        for level, (a, b) in zip(np.linspace(0, 9, len(rates)), rates, strict=True)
    ]
)


@given(curves, stores, st.none() | ratchets, st.sampled_from(["linear", "steps"]))
def test_every_path_and_the_intrinsic_plan_meet_every_constraint(prices, store, rows, shape):
    store |= {"ratchets": rows or [], "ratchet_shape": shape}
    try:
        result = value_store(case(prices, [FACTOR | {"volatility": 200}], **store), paths=40)
    except ValueError as error:
        assume("cannot be reached" not in str(error) and "beside a jump" not in str(error))
        raise
    held = result.lower.trajectories["inventory"].to_numpy().reshape(40, -1)
    held = np.vstack([held, result.inventory()["intrinsic"]])
    moved = held[:, 1:] - (1 - store.get("self_discharge", 0)) * held[:, :-1]
    bought = moved * np.where(
        moved > 0, 1 / store.get("inject_efficiency", 1), store.get("withdraw_efficiency", 1)
    )
    np.testing.assert_allclose(
        bought[:40].ravel(), result.lower.trajectories["bought"].dropna(), atol=1e-6
    )
    inject, low, high = by_step(store)
    assert (held[:, 1:] >= low - 1e-6).all() and (held[:, 1:] <= high + 1e-6).all()
    assert (bought <= inject + 1e-6).all() and (-bought <= store["withdraw"] + 1e-6).all()
    table = pd.DataFrame(rows)
    for name, sign in (("inject", 1), ("withdraw", -1)) if rows else ():
        limit = np.interp(held[:, :-1], table["inventory"], table[name])
        if shape == "steps":  # within a millionth of a jump either rate applies
            near = [
                np.searchsorted(table["inventory"], held[:, :-1] + e, "right") - 1
                for e in (0, 2e-6)
            ]
            limit = table[name].to_numpy()[near].max(axis=0)
        assert (sign * bought <= limit + 1e-6).all()


@settings(max_examples=15)
@given(curves, tenths(2, 10), tenths(0.5, 3), st.sampled_from(["capacity", "inject", "withdraw"]))
def test_more_capacity_or_rate_never_lowers_the_value(prices, capacity, rate, more):
    store = {"capacity": capacity, "inject": rate, "withdraw": 1.3, "end": "empty"}
    small, large = (
        value_store(case(prices, [FACTOR | {"volatility": 200}], **store | change), paths=400)
        for change in ({}, {more: 1.4 * store[more]})
    )
    assert not small.plan_took_over and not large.plan_took_over
    gain = large.lower - small.lower
    assert gain.value > -4 * gain.stderr - 1e-3 * small.value
    assert large.intrinsic >= small.intrinsic - 1e-7


def test_the_swing_option_lies_in_its_published_interval():
    result = value_store(CASES / "swing.yaml")
    assert 13.42159 < result.value < 13.44162
    assert rlmc.optimum(result.policy.problem) == pytest.approx(13.4267, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "published"), [("slow_storage", 656.187), ("slow_storage_two_factors", 685.201)]
)
def test_the_slow_stores_match_their_published_values(name, published):
    result = value_store(CASES / f"{name}.yaml", paths=1000)
    assert result.intrinsic == pytest.approx(306.20, abs=0.005)
    assert result.value == pytest.approx(published, rel=0.003)
    assert result.upper_bound + 3 * result.upper_stderr > published


def test_the_intrinsic_case_matches_to_the_cent():
    result = value_store(CASES / "intrinsic.yaml")
    assert round(result.intrinsic, 2) == round(result.fitted_value, 2) == 10_827.21


def test_the_ratchet_case_is_near_its_published_estimates():
    result = value_store(CASES / "ratchets.yaml", paths=500)
    assert result.intrinsic == pytest.approx(40_976, rel=1e-3)
    assert result.value == pytest.approx(78_175, rel=0.02)
    assert result.gap < 0.02


@pytest.mark.parametrize("step", ["1D", "1M"])
def test_the_spot_price_has_the_forward_as_its_mean_and_the_stated_variance(step):
    loading = {"mean": 0.5, "amplitude": 1, "peak": "2025-02-01"}
    factors = [
        {"reversion": 5, "volatility": 0.8},
        {"reversion": 0, "volatility": 0.3, "loading": loading},
    ]
    problem = storage(
        calendar={"first": "2025-04-01", "steps": 7, "step": step},
        store={"capacity": 1, "inject": 1, "withdraw": 1},
        price={"forward": 20, "factors": factors, "correlation": -0.6},
    )
    paths = rlmc.evaluate(
        rlmc.solve(problem, rlmc.Myopic()), 40_000, trajectories=True
    ).trajectories
    spot, days = paths.query("step == 6")["spot"], 6 if step == "1D" else 183
    time, load = days / 365, 0.3 * (0.5 + np.cos(2 * np.pi * (59 + days) / 365.25))
    variance = 0.064 * (1 - np.exp(-10 * time)) + load**2 * time
    variance -= 2 * 0.6 * 0.8 * load * (1 - np.exp(-5 * time)) / 5
    assert spot.mean() == pytest.approx(20, abs=4 * spot.sem())
    assert np.log(spot).var() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize(
    ("settlement", "days"), [({}, 9), ({"settlement_lag": 30}, 39), ({"settlement_day": 20}, 49)]
)
def test_sales_settle_late_and_costs_are_paid_on_the_day(settlement, days):
    sections = case(
        [5.0] * 9 + [50.0], discount={"rate": 0.1} | settlement, start=1, inject=0, withdraw_cost=2
    )
    expected = 50 * np.exp(-0.1 * days / 365) - 2 * np.exp(-0.1 * 9 / 365)
    assert value_store(sections).fitted_value == pytest.approx(expected)


def test_a_fine_curve_is_averaged_over_each_step():
    sections = case(np.arange(10.0), start=1, inject=0)
    sections["calendar"] |= {"steps": 2, "step": "5D"}
    assert value_store(sections).intrinsic == pytest.approx(7)


def test_the_policy_changes_its_trade_at_the_trigger_prices():
    result = value_store(
        case(20.0, [FACTOR], model="lognormal", inject_cost=0.5, end="empty"), paths=1000
    )
    triggers, paths = (
        result.triggers([2]),
        result.lower.trajectories.query("step == 2 and inventory == 2"),
    )
    below, above = triggers.loc[DAYS[2], ["inject_below", "withdraw_above"]]
    clear = paths[(abs(paths["spot"] - below) > 0.03) & (abs(paths["spot"] - above) > 0.03)]
    assert set(np.sign(clear["bought"].round(6))) == {-1, 0, 1}
    assert ((clear["bought"] > 1e-6) == (clear["spot"] < below)).all()
    assert ((clear["bought"] < -1e-6) == (clear["spot"] > above)).all()
    assert (
        np.isnan(triggers["inject_below"].iloc[-1])
        and triggers["withdraw_above"].iloc[-1] == -np.inf
    )


def test_own_paths_are_valued_on_the_half_that_did_not_train():
    sections = case(20.0, [FACTOR], model="lognormal", end="empty")
    known = value_store(sections)
    assert known.gap < 0.01  # so its policy is a fair yardstick
    run = rlmc.evaluate(known.policy, 6000, seed=5, trajectories=True)
    paths = run.trajectories["spot"].dropna().to_numpy().reshape(6000, STEPS).copy()
    own = value_store(sections | {"price": {"paths": paths}})
    assert len(own.profits) == 3000
    assert 0.98 * run.profits[3000:].mean() < own.value < known.upper_bound + 3 * own.stderr
    assert own.upper_bound > 1.2 * known.upper_bound and "perfect foresight" in repr(own)
    paths[3000:] *= 2
    doubled = value_store(sections | {"price": {"paths": paths}})
    assert doubled.upper_bound == pytest.approx(2 * own.upper_bound)
    with pytest.raises(ValueError, match="3,000 are kept for valuing"):
        rlmc.evaluate(own.policy, 3001)


@pytest.mark.parametrize("flat", [False, True])
def test_a_saved_policy_needs_no_case_file(tmp_path, flat):
    sections = read_case(CASES / "ratchets.yaml")
    if flat:
        sections["price"]["forward"], sections["discount"]["rate"] = 16, 0.01
    policy = rlmc.solve(storage(**sections), accuracy=0.2)
    rlmc.save(policy, tmp_path / "gas.npz")
    state = 100, np.linspace(-0.1, 0.1, 9).reshape(3, 3), 3000
    np.testing.assert_array_equal(
        rlmc.load(tmp_path / "gas.npz").decide(*state), policy.decide(*state)
    )


@pytest.mark.parametrize(
    ("store", "value"),
    [
        ({"start": 10, "minimum": 5, "inject": 0}, 100),
        ({"start": 10, "end": "full", "inject": 1, "self_discharge": 0.1}, -200),
    ],
)
def test_a_band_that_never_changes_still_binds(store, value):
    assert value_store(case(**store)).fitted_value == pytest.approx(value)


@pytest.mark.parametrize("start", [0, 5e4])
def test_a_capacity_beyond_reach_changes_nothing(start):
    small, huge = (
        value_store(
            case(20.0, [FACTOR], model="lognormal", capacity=c, start=start, end=start), paths=200
        )
        for c in (start + 20, 1e9)
    )
    assert huge.value == pytest.approx(small.value, rel=1e-6)
    assert huge.value > 1 and abs(huge.gap) < 0.01


def test_avoiding_a_hole_in_the_feasible_inventories_is_announced():
    rows = [
        {"inventory": 0, "inject": 3, "withdraw": 1},
        {"inventory": 5, "inject": 1, "withdraw": 3},
    ]
    with pytest.warns(rlmc.AccuracyWarning, match="have a hole"):
        storage(**case(end="empty", ratchets=rows, ratchet_shape="steps", avoid_holes=True))


@pytest.mark.parametrize(
    ("last", "sold"), [("2025-04-02 00:00", 45), ("2025-04-02", 22), ("2025-04", 22)]
)
def test_a_period_ends_with_its_last_time_or_day(last, sold):
    sections = case(
        capacity=99,
        start=99,
        withdraw=1,
        periods=[{"first": "2025-04-01 22:00", "last": last, "withdraw": 0}],
    )
    sections["calendar"] |= {"steps": 48, "step": "1h"}
    assert value_store(sections).intrinsic == pytest.approx(20 * sold)


def test_a_free_end_is_worth_at_least_an_empty_one():
    def valued(end):
        sections = case(
            factors=[FACTOR], model="lognormal", capacity=60, inject=1, withdraw=1.31, end=end
        )
        sections["calendar"]["steps"], sections["price"]["forward"] = 60, 20
        return value_store(sections, paths=300).fitted_value

    assert valued("free") > 0.998 * valued("empty")
