"""Day-ahead prices, the day-ahead market, a store's limits, sites, and an owner's figures."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter

import rlmc
from rlmc.battery import trading
from rlmc.cli import main
from rlmc.market import backtest, synthetic_prices

BATTERY = {"power": 1, "capacity": 2, "round_trip": 0.81, "test_from": "2025-01-10"}
DAY_AHEAD = synthetic_prices(14, seed=2) - 45  # so that some are negative
TIMES, RNG = DAY_AHEAD.index, np.random.default_rng(0)
PRICES = DAY_AHEAD + lfilter([5], [1, -0.6], RNG.standard_t(4, len(TIMES)))
WIND = pd.Series((1.5 + lfilter([0.4], [1, -0.9], RNG.normal(size=len(TIMES)))).clip(0), TIMES)
DEMAND = pd.Series(1.2 + 0.5 * np.sin(TIMES.hour / 4), TIMES)
SITE = {"generation": WIND, "demand": DEMAND, "import_limit": 2, "export_limit": 0.5}
STORE = {
    "minimum": "10%",
    "self_discharge": 0.002,
    "ratchets": [
        {"inventory": "80%", "inject": 1, "withdraw": 1},
        {"inventory": "100%", "inject": 0.2, "withdraw": 1},
    ],
    "periods": [
        {"first": "2025-01-12 06:00", "last": "2025-01-12", "inject": 0, "withdraw": 0},
        {"first": "2024-06-01", "last": "2024-06-02", "inject": 0},  # before the prices
        {"first": "2025-01-16", "last": "2025-01-17", "inject": 0},  # and after them
    ],
}
MARKETS = {"blind": {}, "informed": {"day_ahead": DAY_AHEAD}, "auction": {"market": "day-ahead"}}
ASSETS = {
    "plain": {},
    "store": {"store": STORE, "wear_cost": 1},
    "cycles": {"cycles_per_day": 0.6},
    "site": SITE | {"import_fee": 15},
    "all": SITE | {"store": STORE, "cycles_per_day": 0.6},
}


@cache
def usual(market, asset):
    return backtest(PRICES, **BATTERY, **MARKETS[market], **ASSETS[asset])


def audit(result, store=None, cycles_per_day=np.inf, wear_cost=0, import_fee=0, **site):
    """Energy, limits and money, from the dispatch alone."""
    rows, summary = result.dispatch, result.summary()
    sold, after = rows["power"], rows["inventory"]
    before = after.shift(fill_value=0.2 if store else 0)
    moved = -sold * np.where(sold < 0, 0.9, 1 / 0.9)
    np.testing.assert_allclose(after, (0.998 if store else 1) * before + moved, atol=1e-7)
    assert after.between(0.2 - 1e-7 if store else 0, 2).all() and (sold.abs() <= 1 + 1e-9).all()
    if store:
        assert (-sold <= np.interp(before, [1.6, 2], [1, 0.2]) + 1e-9).all()
        assert (sold["2025-01-12 06:00":"2025-01-12"] == 0).all()
    days = 1 + np.arange(len(rows)) // 24
    assert (-moved.clip(upper=0).cumsum() <= 2 * cycles_per_day * days + 1e-7).all()
    cash = (rows["price"] * sold).sum()
    if site:
        supply = rows["generation"] - rows["curtailed"] + rows["imported"] + sold
        np.testing.assert_allclose(supply, rows["demand"] + rows["exported"], atol=1e-9)
        assert rows["imported"].max() <= 2 and rows["exported"].max() <= 0.5
        assert (rows["curtailed"] <= WIND[rows.index] + 1e-9).all()
        bill = rows["price"] * (rows["imported"] - rows["exported"]) + import_fee * rows["imported"]
        cash = -bill.sum() - summary["site"]["cash_without_battery"]
        assert result.flows()["demand"].sum() == pytest.approx(rows["demand"].sum())
    assert summary["profit"] == pytest.approx(cash - wear_cost * moved.abs().sum())
    assert max(summary["profit"], summary["fixed_schedule"]) <= summary["perfect_foresight"]


@pytest.mark.parametrize("asset", ASSETS)
@pytest.mark.parametrize("market", MARKETS)
def test_every_dispatch_passes_an_audit(market, asset):
    audit(usual(market, asset), **ASSETS[asset])
    power = usual(market, asset).dispatch["power"]
    assert power.min() < -0.1 and power.max() > 0.1  # an idle battery would pass any audit


@pytest.mark.parametrize("asset", ASSETS)
def test_a_days_problem_has_the_structure_that_it_declares(asset):
    horizon = usual("blind", asset)._run.last_day.policy.horizon
    prices = rlmc.Autoregression(0, slope=0, covariance=900)
    tested = replace(horizon.problem(prices, lambda step, x: x[..., 0], terminal_unit_value=30))
    assert tested.broadcasts and tested.controls.linear


def changed(series, since, by=3):
    return series.where(series.index < since, by * series[::-1].to_numpy() + 1)


def assert_moves_only_from(moment, ours, theirs):
    ours, theirs = ours.dispatch["power"], theirs.dispatch["power"]
    earlier = ours.index < moment
    assert ours[earlier].equals(theirs[earlier]) and not ours.equals(theirs)


@pytest.mark.parametrize("asset", ["plain", "all"])
def test_a_later_real_time_price_moves_no_earlier_decision(asset):
    other = changed(PRICES, "2025-01-11 15:00")
    theirs = backtest(other, **BATTERY, day_ahead=DAY_AHEAD, **ASSETS[asset])
    assert_moves_only_from("2025-01-11 15:00", usual("informed", asset), theirs)


@pytest.mark.parametrize("published", ["13:00", "23:30", "00:00"])
def test_an_unpublished_day_ahead_price_moves_no_decision(published):
    ours, theirs = (
        backtest(PRICES, **BATTERY, day_ahead=known, published=published)
        for known in (DAY_AHEAD, changed(DAY_AHEAD, "2025-01-13"))
    )
    assert_moves_only_from(f"2025-01-12 {published}", ours, theirs)


def test_in_the_auction_a_days_own_prices_move_none_of_its_trades():
    theirs = backtest(changed(PRICES, "2025-01-12"), **BATTERY, market="day-ahead")
    assert_moves_only_from("2025-01-13", usual("auction", "plain"), theirs)


@pytest.mark.parametrize("name", ["generation", "demand"])
@pytest.mark.parametrize("market", MARKETS)
def test_later_wind_or_demand_moves_no_earlier_decision(market, name):
    site = ASSETS["site"] | {name: changed(SITE[name], "2025-01-12 10:00", by=0.2)}
    theirs = backtest(PRICES, **BATTERY, **MARKETS[market], **site)
    assert_moves_only_from("2025-01-12 10:00", usual(market, "site"), theirs)


def test_day_ahead_prices_are_worth_knowing():
    day_ahead = synthetic_prices(45, seed=5)
    prices = day_ahead + lfilter([3], [1, -0.5], np.random.default_rng(1).normal(size=45 * 24))
    blind, informed = (
        backtest(prices, **BATTERY, day_ahead=d).summary() for d in (None, day_ahead)
    )
    assert informed["share_of_perfect_foresight"] > 0.95 > blind["share_of_perfect_foresight"]


def test_perfect_foresight_on_a_site_with_an_allowance_is_a_linear_programme():
    prices = PRICES.abs()
    found = backtest(prices, **BATTERY, **SITE, import_fee=15, cycles_per_day=0.6).summary()
    p, wind, demand = (each["2025-01-10":].to_numpy() for each in (prices, WIND, DEMAND))
    one, sums, zero = np.eye(len(p)), np.tri(len(p)), np.zeros((len(p), 3 * len(p)))
    held, used = np.hstack([0.9 * sums, -sums / 0.9, zero]), np.hstack([0 * one, sums / 0.9, zero])
    most = np.concatenate([2 + 0 * p, 0 * p, 1.2 * (1 + np.arange(len(p)) // 24)])

    def bill(power):  # over charging, discharging, imports, exports and wind used
        tops = np.concatenate([np.repeat([power, power, 2, 0.5], len(p)), wind])
        costs = np.concatenate([0 * p, 0 * p, p + 15, -p, 0 * p])
        balance, bounds = np.hstack([-one, one, one, -one, one]), np.c_[0 * tops, tops]
        return linprog(costs, np.vstack([held, -held, used]), most, balance, demand, bounds).fun

    assert found["site"]["cash_without_battery"] == pytest.approx(-bill(0))
    assert found["perfect_foresight"] == pytest.approx(bill(0) - bill(1))


def test_an_allowance_that_never_binds_leaves_perfect_foresight_alone():
    free = backtest(PRICES - 30, **BATTERY, market="day-ahead")
    allowed = backtest(PRICES - 30, **BATTERY, market="day-ahead", cycles_per_day=50)
    best = free.summary()["perfect_foresight"]
    assert allowed.summary()["perfect_foresight"] == pytest.approx(best, rel=1e-5)


def test_it_leans_on_the_schedule_when_the_model_does_worse(monkeypatch):
    honest = trading._day_ahead_schedule
    monkeypatch.setattr(trading, "_day_ahead_schedule", lambda *given: 2 - honest(*given))
    result = backtest(synthetic_prices(40), **BATTERY, market="day-ahead")
    late = result._cash["2025-01-20":].sum()
    assert result.summary()["leaning"] > 0.7 and late["profit"] == pytest.approx(
        late["fixed_schedule"]
    )


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda s: s.tz_convert("Asia/Tokyo"), "converted from Asia/Tokyo"),
        (lambda s: s.tz_localize(None), "on the same clock"),
        (
            lambda s: s.reindex(
                pd.date_range(s.index[0], periods=4 * len(s), freq="15min")
            ).ffill(),
            "averaged",
        ),
    ],
)
def test_a_series_that_does_not_line_up_is_aligned_with_a_note(change, note):
    prices, day_ahead = (each.tz_localize("UTC") for each in (PRICES, DAY_AHEAD))
    result = backtest(prices, **BATTERY, day_ahead=change(day_ahead))
    assert note in " ".join(result.summary()["notes"])
    np.testing.assert_allclose(result.dispatch["forecast"], DAY_AHEAD["2025-01-10":])


def test_coarser_prices_are_held_and_gaps_are_filled_from_the_day_before():
    gappy = DAY_AHEAD.drop(pd.Timestamp("2025-01-12 08:00"))
    result = backtest(PRICES.resample("30min").ffill(), **BATTERY, day_ahead=gappy)
    assert result.dispatch["forecast"]["2025-01-12 08:30"] == DAY_AHEAD["2025-01-11 08:00"]
    assert "missing in 2 interval(s)" in " ".join(result.summary()["notes"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"day_ahead": DAY_AHEAD[:"2025-01-10"]}, "covers 20% of the test"),
        ({"day_ahead": DAY_AHEAD.shift(freq="30min")}, "intervals line up"),
        ({"day_ahead": DAY_AHEAD["2025-01-10":]}, "two days of both prices"),
        ({"demand": DEMAND.resample("25min").ffill().dropna()}, "step of 25 minutes"),
        ({"day_ahead": DAY_AHEAD, "market": "day-ahead"}, "leave out --day-ahead"),
        ({"published": "1pm"}, "such as 13:00"),
        ({"demand": DEMAND, "import_limit": 1}, "--shortfall-cost"),
        ({"store": {"max_cycles": 3}}, "--cycles-per-day"),
        ({"store": {"calendar": {"step": "1D"}, "store": {}}}, "for steps of 1D"),
        ({"capital_cost": 1e5}, "--life-years"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_cause(options, words):
    with pytest.raises(ValueError, match=words):
        backtest(PRICES, **BATTERY | options)


def test_the_lifetime_value_is_the_discounted_sum_of_repeated_tests():
    money = {"capital_cost": 50_000, "life_cycles": 3000, "life_years": 30, "discount_rate": 0.07}
    found = backtest(PRICES, **BATTERY, market="day-ahead", **money).summary()
    life, a_day = found["lifetime"], found["profit"] / 5
    assert found["profit_per_kw_year"] == pytest.approx(365 * a_day / 1000)
    days = np.arange(round(3000 / (found["cycles"] / 5))) + 0.5
    so_far = (a_day * 1.07 ** (-days / 365)).cumsum()
    assert life["lifetime_value"] == pytest.approx(so_far[-1], rel=1e-3)
    assert life["payback_years"] == pytest.approx(50_000 / a_day / 365)
    assert life["discounted_payback_years"] == pytest.approx(
        so_far.searchsorted(5e4) / 365, abs=0.01
    )


@pytest.mark.parametrize("market", ["blind", "informed"])
def test_the_next_triggers_are_plausible_and_are_what_it_would_do(market):
    known, options = PRICES[:"2025-01-13 12:00"], BATTERY | MARKETS[market]
    result = backtest(known, **options)
    table = result.next_triggers([held := result.summary()["final_inventory"]])
    assert table.index[0] == pd.Timestamp("2025-01-13 13:00") and len(table) == 24
    prices = table[["charge_below", "discharge_above"]].replace([np.inf, -np.inf], np.nan).stack()
    assert PRICES.min() - 40 < prices.min() <= prices.max() < PRICES.max() + 40
    below, above = table.iloc[0][["charge_below", "discharge_above"]]
    for price in table["forecast"].iloc[0] + np.array([-8, 0, 8]):
        then = pd.concat([known, pd.Series(price, table.index[:1])])
        after = backtest(then, **options).summary()["final_inventory"]
        assert (after > held + 1e-6, after < held - 1e-6) == (price < below, price > above)


def test_the_command_takes_a_site_a_store_and_a_day_ahead_file(tmp_path, capsys):
    pd.DataFrame({"rt": PRICES, "wind": WIND, "load": DEMAND}).to_csv(tmp_path / "site.csv")
    DAY_AHEAD.rename("price").to_csv(tmp_path / "da.csv")
    (tmp_path / "store.yaml").write_text(
        "store: {capacity: 2, inject: 1, withdraw: 1, minimum: 10%}"
    )
    options = "--column rt --generation wind --demand load --export-limit 0.5 --life-years 10"
    files = {"--day-ahead-file": "da.csv", "--store": "store.yaml", "--out": "out"}
    named = [word for flag, name in files.items() for word in (flag, str(tmp_path / name))]
    assert main(["value", str(tmp_path / "site.csv"), *options.split(), *named]) == 0
    assert capsys.readouterr().out.startswith("Each trade saw the prices up to its own interval")
    found = json.loads((tmp_path / "out" / "summary.json").read_text())
    store = {"capacity": 2, "inject": 1, "withdraw": 1, "minimum": 0.2}
    site = {"generation": WIND, "demand": DEMAND, "export_limit": 0.5}
    direct = backtest(PRICES, day_ahead=DAY_AHEAD, store=store, **site).summary()
    assert (
        found["profit"] == pytest.approx(direct["profit"]) and found["battery"]["round_trip"] == 1
    )
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 5 and "from 13:00 on the day before" in page
