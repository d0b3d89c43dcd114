"""Contract terms against a plain dynamic programme that shares no code with the package."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rlmc
from rlmc.market import value_store
from rlmc.models import storage

STEPS, CAPACITY, REVERSION, VOLATILITY = 8, 10, 8.0, 0.9
WEEKS = pd.date_range("2031-04-07", periods=STEPS + 1, freq="7D")
FORWARD = np.array([20, 19, 18.5, 19, 21, 23, 22, 24.0])
FACTOR = {"reversion": REVERSION, "volatility": VOLATILITY}
# Whole levels, and those just below them, at which a store keeps the rates of the lower ratchet.
LEVELS = np.sort(np.append(np.arange(CAPACITY + 1.0), np.arange(1, CAPACITY + 1) - 1e-5))
X = np.linspace(-1.5, 1.5, 241)


def case(forward=FORWARD, factor=FACTOR, calendar=None, **store):
    return {
        "calendar": {"first": WEEKS[0], "steps": STEPS, "step": "1W"} | (calendar or {}),
        "store": {"capacity": CAPACITY, "end": "empty", "inject": 3, "withdraw": 4} | store,
        "price": {"forward": pd.Series(forward, WEEKS[:-1]), "factors": [factor] * bool(factor)},
    }


def ratchets(*rows):
    return [dict(zip(("inventory", "inject", "withdraw"), row, strict=True)) for row in rows]


def stepped(rows):
    """The most to inject and to withdraw at each level."""
    table = np.array(rows)
    return table[table[:, 0].searchsorted(LEVELS, "right") - 1, 1:].T


def chances(years, volatility, start=X):
    """From each factor to each of X, and the variance that this adds."""
    variance = volatility**2 * -np.expm1(-2 * REVERSION * years) / (2 * REVERSION)
    away = X - np.exp(-REVERSION * years) * start[:, None]
    weights = np.exp(-(away**2 - (away**2).min(axis=1, keepdims=True)) / (2 * variance + 1e-300))
    return weights / weights.sum(axis=1, keepdims=True), variance


@cache
def over_a_week(volatility):
    return chances(7 / 365, volatility)


def optimum(
    rates=lambda step: (3, 4),
    limits=lambda step: (0, CAPACITY),
    cost=lambda step: 0,
    volatility=lambda step: VOLATILITY,
    wait=0.0,
    allowance=None,
    forward=FORWARD,
):
    """From empty to empty, over (level, allowance used, factor). -inf if there is no way."""
    first, variance = chances(wait, volatility(0), np.zeros(1))
    variances = [variance]
    for step in range(STEPS):
        added = over_a_week(volatility(step))[1]
        variances.append(variances[-1] * np.exp(-2 * REVERSION * 7 / 365) + added)
    levels = LEVELS if allowance is None else LEVELS[::2]
    value = np.where(levels == 0, 0, -1e9)[:, None, None] + np.zeros((1 + (allowance or 0), len(X)))
    for step in reversed(range(STEPS)):
        later, value = value @ over_a_week(volatility(step))[0].T, np.full_like(value, -1e9)
        spot = forward[step] * np.exp(X - variances[step] / 2)
        most_in, most_out = (np.broadcast_to(r, LEVELS.shape) for r in rates(step))
        low, high = limits(step + 1)
        for a, b in np.ndindex(len(levels), len(levels)):
            bought, at = levels[b] - levels[a], LEVELS.searchsorted(levels[a])
            if -most_out[at] - 1e-9 <= bought <= most_in[at] + 1e-9 and low <= levels[b] <= high:
                used = 0 if allowance is None else round(max(-bought, 0))
                total = later[b, used:] - bought * spot - max(bought, 0) * cost(step)
                value[a, : len(total)] = np.maximum(value[a, : len(total)], total)
    found = (first @ value[0, 0]).item()
    return found if found > -1e6 else -np.inf


def assert_optimal(sections, best):
    result = value_store(sections, paths=2000)
    assert not result.plan_took_over
    assert result.value == pytest.approx(best, rel=1e-3, abs=4 * result.stderr)
    assert result.upper_bound > best * (1 - 3e-4) - 4 * result.upper_stderr
    assert result.gap < 0.005 and result.warnings == ()
    return result


def held(result):
    return result.lower.trajectories.pivot(index="path", columns="step", values="inventory")


tables = st.lists(
    st.tuples(st.integers(1, 9), st.integers(0, 5), st.integers(0, 6)),
    min_size=1,
    max_size=3,
    unique_by=lambda row: row[0],
).map(lambda rows: [(0, 4, 2), *sorted(rows)])
gates = st.tuples(st.integers(2, 6), st.integers(0, 8), st.integers(0, 9))


def with_gate(rows, gate):
    step, least, more = gate
    most = min(least + more, CAPACITY)
    store = {
        "ratchets": ratchets(*rows),
        "ratchet_shape": "steps",
        "inject": None,
        "withdraw": None,
    }
    store["gates"] = [{"date": WEEKS[step], "minimum": least, "maximum": most}]
    terms = {
        "rates": lambda _: stepped(rows),
        "limits": lambda n: (least, most) if n == step else (0, CAPACITY),
    }
    return store, terms


@settings(max_examples=80)
@given(tables, gates, st.lists(st.integers(5, 40), min_size=STEPS, max_size=STEPS))
def test_step_ratchets_are_planned_exactly_or_found_infeasible(rows, gate, forward):
    store, terms = with_gate(rows, gate)
    best = optimum(volatility=lambda _: 0, forward=forward, **terms)
    if best == -np.inf:
        with pytest.raises(ValueError, match="cannot be reached"):
            storage(**case(forward, None, **store))
    else:
        result = value_store(case(forward, None, **store))
        assert result.intrinsic == pytest.approx(best, abs=2e-3)
        assert result.fitted_value == pytest.approx(result.intrinsic, abs=1e-3)


@settings(max_examples=8)
@given(tables, gates)
def test_step_ratchets_are_solved_on_both_sides_of_their_holes(rows, gate):
    store, terms = with_gate(rows, gate)
    assume((best := optimum(**terms)) > 5)
    result = assert_optimal(case(**store), best)
    assert result.upper.rigorous and held(result)[gate[0]].min() >= gate[1] - 1e-6


HOLED = {"ratchets": ratchets((0, 3, 1), (5, 1, 4)), "ratchet_shape": "steps"}


def test_avoiding_the_holes_would_cost_something():
    with pytest.warns(rlmc.AccuracyWarning, match="have a hole"):
        one_side = value_store(case(**HOLED, avoid_holes=True), paths=500)
    assert one_side.upper_bound < 0.99 * optimum(lambda _: stepped([(0, 3, 1), (5, 1, 4)]))


@pytest.mark.parametrize(
    "solver",
    [
        rlmc.Myopic(),
        rlmc.Quadrature(resolution=1),
        rlmc.GridDiscretisation(paths=200, levels=9),
        rlmc.RegressLater(points=200),
        rlmc.RegressLater(points=200, iteration="performance"),
        rlmc.RegressLater(points=200, iteration="performance", backward_paths=True),
        rlmc.RegressLater(rlmc.Hypercubes(2, 2), points=200),
        rlmc.ControlRandomisation(paths=200),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::rlmc.AccuracyWarning")
def test_every_solver_keeps_out_of_the_holes(solver):
    problem = storage(**case(**HOLED))
    paths = rlmc.evaluate(rlmc.solve(problem, solver), 50, trajectories=True).trajectories
    moves = paths.groupby("path")["inventory"].diff().shift(-1).dropna()
    assert problem.holes and paths.query(f"step == {STEPS}")["inventory"].abs().max() < 1e-6
    np.testing.assert_allclose(moves, paths["bought"].dropna(), atol=1e-6)


def test_percentages_are_of_the_capacity():
    typed = case(
        start="0 %",
        end="Empty",
        inject="30%",
        ratchet_shape="Steps",
        ratchets=ratchets(("0%", 3, 1), ("50%", 1, 4)),
    )
    assert storage(**typed).recipe == storage(**case(**HOLED)).recipe


def test_levels_that_look_like_shares_get_a_warning():
    with pytest.warns(rlmc.AccuracyWarning, match="30% or 50%"):
        storage(**case(capacity=1000, ratchets=ratchets((0, 3, 1), (0.5, 1, 4))))


def test_a_valuation_date_adds_the_wait():
    today = WEEKS[0] - pd.Timedelta(days=90)
    result = assert_optimal(case(calendar={"valuation": today}), optimum(wait=90 / 365))
    assert result.inventory().index[0] == result.triggers().index[0] == WEEKS[0]
    sections = case(factor=None, calendar={"valuation": today}, start=5, self_discharge=0.1)
    later, now = (
        value_store(sections | {"calendar": each["calendar"], "discount": {"rate": "5%"}}).value
        for each in (case(), sections)
    )
    assert now == pytest.approx(later * np.exp(-0.05 * 90 / 365))


def test_costs_and_ratchets_change_by_date():
    rows = [(0, 1, 2), (6, 2, 5)]
    period = {"first": WEEKS[3], "last": WEEKS[6], "inject_cost": 1.5, "ratchet_shape": "steps"}
    best = optimum(
        rates=lambda n: np.minimum(stepped(rows), [[3], [4]]) if 3 <= n <= 6 else (3, 4),
        cost=lambda n: 1.5 if 3 <= n <= 6 else 0.2,
    )
    assert_optimal(case(inject_cost=0.2, periods=[period | {"ratchets": ratchets(*rows)}]), best)


def test_a_volatility_drives_the_shocks_from_its_date_on():
    factor = FACTOR | {"volatility": {WEEKS[0]: 0.5, WEEKS[4]: 1.4}}
    assert_optimal(case(factor=factor), optimum(volatility=lambda n: 0.5 if n < 4 else 1.4))
    midweek = {"reversion": 0, "volatility": {WEEKS[0]: 1, WEEKS[0] + pd.Timedelta(days=2): 3}}
    shock = storage(**case(factor=midweek)).process.law(0).covariance
    assert shock == pytest.approx((2 + 5 * 9) / 365)


@pytest.mark.parametrize("gate", [0, 6])
def test_no_path_withdraws_more_than_its_cycles(gate):
    sections = case(max_cycles=0.8, gates=[{"date": WEEKS[5], "minimum": gate}])
    terms = {"allowance": 8, "limits": lambda n: (gate if n == 5 else 0, CAPACITY)}
    result = assert_optimal(sections, optimum(**terms))
    withdrawn = -held(result).diff(axis=1).clip(upper=0).sum(axis=1)
    assert withdrawn.max() == pytest.approx(8) and held(result)[5].min() >= gate - 1e-6
    assert result.intrinsic == pytest.approx(optimum(volatility=lambda _: 0, **terms))
    assert result.intrinsic <= result.rolling_intrinsic < result.value and len(result.triggers())


@given(st.lists(st.integers(5, 40), min_size=STEPS, max_size=STEPS), st.integers(0, 14))
@settings(max_examples=15)
def test_a_plan_with_a_limit_on_cycles_is_the_best(forward, allowance):
    result = value_store(case(forward, None, max_cycles=allowance / CAPACITY), accuracy=0.3)
    best = optimum(volatility=lambda _: 0, forward=forward, allowance=allowance)
    assert (result.fitted_value, result.upper_bound) == pytest.approx((best, best), abs=1e-5)


@pytest.mark.filterwarnings("ignore:Under max_cycles")
def test_cycles_with_step_ratchets_still_find_the_best_plan():
    rows, forward = [(0, 2, 4), (5, 2, 3)], [5, 5, 5, 5, 5, 25, 23, 26]
    store = {"ratchets": ratchets(*rows), "ratchet_shape": "steps", "max_cycles": 0.8}
    best = optimum(lambda _: stepped(rows), volatility=lambda _: 0, forward=forward, allowance=8)
    result = value_store(case(forward, None, **store))
    assert (result.intrinsic, result.fitted_value) == pytest.approx((best, best), abs=1e-3)


def test_cycles_and_self_discharge_go_together():
    with pytest.warns(rlmc.AccuracyWarning, match="would self-discharge"):
        result = value_store(case(max_cycles=0.7, self_discharge=0.02), paths=200)
    assert (
        -result.lower.trajectories.query("bought < 0").groupby("path")["bought"].sum().min() < 7.001
    )


def test_a_period_keeps_to_the_gas_day():
    calendar = {"first": "2031-04-07 06:00", "step": "6h", "day_starts": "06:00"}
    sections = case(
        calendar=calendar, periods=[{"first": "2031-04-07", "last": "2031-04-07", "inject": 0}]
    )
    assert (
        value_store(sections | {"price": {"forward": {"2031-04-07": 1, "2031-04-08": 9}}}).value
        == 0
    )


def test_a_swing_takes_its_minimum_and_no_more_than_its_maximum():
    terms = {"step_minimum": 0.5, "step_maximum": 2.5, "total_minimum": 10, "total_maximum": 14}
    sections = case(calendar={"valuation": WEEKS[0]}) | {
        "store": None,
        "swing": terms | {"strike": 21},
    }
    value = np.where((np.arange(11) >= 6)[:, None], 0 * X, -1e9)  # by volume beyond the minimum
    for step in reversed(range(STEPS)):
        later = np.pad(
            value @ chances(7 / 365, VOLATILITY)[0].T, ((0, 2), (0, 0)), constant_values=-1e9
        )
        margin = FORWARD[step] * np.exp(X - chances(7 * step / 365, VOLATILITY)[1] / 2) - 21
        value = np.max([later[k : k + 11] + (k + 0.5) * margin for k in range(3)], axis=0)
    result = assert_optimal(sections, value[0, len(X) // 2])
    taken = -result.lower.trajectories.pivot(index="path", columns="step", values="bought")
    assert (taken.min().min(), taken.max().max()) == pytest.approx((0.5, 2.5))
    assert (taken.sum(axis=1).min(), taken.sum(axis=1).max()) == pytest.approx((10, 14))


@pytest.mark.parametrize(
    ("store", "words"),
    [
        (
            {"periods": [{"first": WEEKS[2], "last": WEEKS[6], "minimum": 5}]},
            "end: empty cannot be reached, because the minimum of 5 on 2031-05-19",
        ),
        ({"gates": [{"date": WEEKS[2], "minimum": "90%"}]}, "minimum of 9 as 2031-04-21 begins"),
        (
            {"gates": [{"date": WEEKS[3], "minimum": 9}, {"date": WEEKS[4], "maximum": 1}]},
            "maximum of 1 as 2031-05-05 begins.*minimum of 9 as 2031-04-28 begins",
        ),
        ({"gates": [{"date": "2031-04-10", "minimum": 1}]}, "Move it to 2031-04-07 or 2031-04-14"),
        ({"gates": [{"date": WEEKS[0], "minimum": 1}]}, "holds its start"),
        ({"max_cycles": 0.5, "gates": [{"date": WEEKS[4], "minimum": 7}]}, "Allow 0.7 cycles"),
    ],
)
def test_an_infeasible_case_names_its_limit_and_date(store, words):
    with pytest.raises(ValueError, match=words):
        storage(**case(**store))


@pytest.mark.parametrize("store", [HOLED, {"max_cycles": 0.8}])
def test_a_saved_policy_keeps_its_terms(tmp_path, store):
    factor = FACTOR | {"volatility": {"2031-01-01": 0.5, WEEKS[4]: 1.4}}
    calendar = {"valuation": "1 Feb 2031", "day_starts": "00:00"}
    policy = rlmc.solve(storage(**case(FORWARD, factor, calendar, **store)), accuracy=0.3)
    rlmc.save(policy, tmp_path / "p")
    ours, loaded = (rlmc.evaluate(each, 20).samples for each in (policy, rlmc.load(tmp_path / "p")))
    np.testing.assert_array_equal(ours, loaded)
