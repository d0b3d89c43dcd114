"""The battery backtest: its physics, its benchmarks, and that it never looks ahead."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlmc.battery import price_model
from rlmc.market import backtest, read_prices, synthetic_prices

BATTERY = {"power": 1, "capacity": 2, "round_trip": 0.9}
PRICES = synthetic_prices(12)


@cache
def usual():
    return backtest(PRICES, **BATTERY, test_from="2025-01-06")


def assert_physical(result, power=1, capacity=2, round_trip=0.9, charge_power=None, wear_cost=0):
    rows, summary = result.dispatch, result.summary()
    hours, sold = summary["step_minutes"] / 60, rows["power"]
    moved = -hours * sold * np.where(sold < 0, round_trip**0.5, round_trip**-0.5)
    np.testing.assert_allclose(rows["inventory"], moved.cumsum(), atol=1e-7)
    assert rows["inventory"].between(0, capacity).all()
    assert sold.between(-(charge_power or power) - 1e-12, power + 1e-12).all()
    assert (sold[rows["price"].isna()] == 0).all()
    assert summary["revenue"] == pytest.approx((rows["price"] * sold * hours).sum())
    assert summary["profit"] == pytest.approx(summary["revenue"] - wear_cost * moved.abs().sum())
    assert summary["cycles"] == pytest.approx(-moved.clip(upper=0).sum() / capacity)
    assert (
        max(summary["profit"], summary["fixed_schedule"])
        <= summary["perfect_foresight"] * 1.0002 + 1e-6
    )
    assert result.monthly()["profit"].sum() == pytest.approx(summary["profit"])


@settings(max_examples=8)
@given(
    st.fixed_dictionaries(
        {
            "power": st.sampled_from([0.01, 1, 30]),
            "capacity": st.sampled_from([0.5, 4]),
            "round_trip": st.sampled_from([0.6, 1.0]),
            "charge_power": st.sampled_from([None, 0.3]),
            "wear_cost": st.sampled_from([0, 5]),
        }
    ),
    st.sampled_from([0, -70]),
    st.sets(st.integers(1, 140), max_size=12),
)
def test_the_dispatch_obeys_the_battery(battery, shift, gaps):
    prices = (PRICES[:144] + shift).drop(PRICES.index[list(gaps)])
    assert_physical(backtest(prices, **battery), **battery)


@pytest.mark.parametrize("changed", ["2025-01-06 01:00", "2025-01-09 00:00", "2025-01-10 18:00"])
@pytest.mark.parametrize(
    "change", [lambda p: 500 - 3 * p, lambda p: p * np.nan], ids=["other", "cut"]
)
def test_later_prices_move_no_earlier_decision(changed, change):
    other = PRICES.where(PRICES.index < changed, change(PRICES))
    ours, theirs = usual()._log, backtest(other, **BATTERY, test_from="2025-01-06")._log
    causal, earlier = ["bought", "forecast", "fixed_schedule"], ours.index[ours.index < changed]
    pd.testing.assert_frame_equal(
        ours.loc[earlier, causal], theirs.loc[earlier, causal], check_exact=True
    )
    assert not ours["bought"].equals(theirs["bought"])


def test_a_gap_is_filled_from_the_past_alone():
    gappy = PRICES.drop(PRICES["2025-01-07 20:00":"2025-01-09 03:00"].index)
    other = gappy.where(gappy.index < "2025-01-09 05:00", 900)
    ours, theirs = (backtest(p, **BATTERY).dispatch[:"2025-01-09 04:00"] for p in (gappy, other))
    pd.testing.assert_frame_equal(ours, theirs)
    assert ours["price"].isna().sum() == 32


def test_prices_that_repeat_are_traded_almost_perfectly():
    prices = pd.Series(np.tile(PRICES[:24], 12), PRICES.index)
    days = backtest(prices, **BATTERY)._cash["2025-01-06":"2025-01-10"].sum()  # clear of both ends
    assert days["fixed_schedule"] == pytest.approx(days["perfect_foresight"])
    assert days["profit"] > 0.97 * days["perfect_foresight"]


def test_constant_prices_earn_nothing():
    summary = backtest(0 * PRICES[:120] + 50, **BATTERY).summary()
    assert (summary["profit"], summary["share_of_perfect_foresight"]) == (0, None)


def test_the_currency_changes_no_decision():
    scaled = backtest(160 * PRICES, **BATTERY, test_from="2025-01-06")
    np.testing.assert_allclose(scaled.dispatch["power"], usual().dispatch["power"], atol=1e-6)


def test_it_beats_the_schedule_on_prices_that_it_was_not_tuned_on():
    summary = backtest(synthetic_prices(70, seed=11), **BATTERY).summary()
    assert summary["profit"] > 1.02 * summary["fixed_schedule"] > 0


def test_the_model_recovers_a_known_persistence_and_shape():
    rng, shape, noise = np.random.default_rng(0), 10 * np.sin(np.arange(24) / 24 * 2 * np.pi), [0.0]
    for innovation in rng.standard_normal(120 * 24 - 1):
        noise.append(0.7 * noise[-1] + innovation)
    fitted = price_model.fit(50 + shape + np.reshape(noise, (120, 24)), np.zeros(121, int))
    assert fitted.persistence[1:, 0].mean() == pytest.approx(0.7, abs=0.1)
    np.testing.assert_allclose(fitted.price(np.arange(24), 0.0), 50 + shape, atol=1.2)


@pytest.mark.parametrize(("step", "count"), [("5min", 900), ("30min", 200), ("4h", 60), ("1D", 60)])
@pytest.mark.parametrize("first", ["2025-03-27", "2025-10-23 12:00"])
def test_any_step_through_a_clock_change(step, count, first):
    times = pd.date_range(
        first, periods=count + 288 * (step == "5min"), freq=step, tz="Europe/Berlin"
    )
    if step == "4h":
        times = pd.date_range(first, periods=count, freq=step).tz_localize("Europe/Berlin")
    result = backtest(pd.Series(synthetic_prices(60).to_numpy()[: len(times)], times), **BATTERY)
    assert_physical(result)
    assert result.summary()["missing_prices"] == 0


@pytest.mark.parametrize(
    ("prices", "changes", "words"),
    [
        (PRICES, {"round_trip": 90}, "Write 90% as 0.9"),
        (PRICES, {"power": 0}, "power must be above 0"),
        (PRICES, {"test_from": "2025-01-02"}, "from 2025-01-03 to 2025-01-12"),
        (PRICES, {"test_from": "2026-01-01"}, "from 2025-01-03 to 2025-01-12"),
        (PRICES, {"test_from": "05/01/2025"}, "as 2024-01-01"),
        (PRICES[:40], {}, "needs 2 whole days"),
        (PRICES.to_numpy(), {}, "must be a pandas Series"),
        (pd.concat([PRICES, PRICES[5:6]]), {}, "two prices for 2025-01-01 05:00"),
        (PRICES.replace(PRICES.iloc[0], np.inf), {}, "is inf"),
        (PRICES.resample("1min").ffill(), {}, "from 5 minutes to a day"),
        (PRICES.rename({PRICES.index[9]: pd.Timestamp("2025-01-01 09:10")}), {}, "09:10:00 is off"),
        (PRICES.rename({PRICES.index[9]: pd.Timestamp("2225-01-01")}), {}, "the limit is"),
    ],
)
def test_bad_input_is_named(prices, changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        backtest(prices, **BATTERY | changes)


def test_germany_in_2024(real_prices):
    prices = read_prices(real_prices / "smard_de_2023-2024.csv", column="Deutschland/Lux")
    summary = backtest(prices, **BATTERY, test_from="2024-01-01").summary()
    assert summary["perfect_foresight"] == pytest.approx(82_227.68, abs=0.01)
    assert summary["fixed_schedule_share"] == pytest.approx(0.881, abs=0.005)
    assert summary["share_of_perfect_foresight"] > 0.9


def test_houston_in_late_2023(real_prices):
    prices = read_prices(real_prices / "ercot_rt_hourly_2023.csv", where={"Zone": "LZ_HOUSTON"})
    summary = backtest(prices, **BATTERY, test_from="2023-07-01").summary()
    assert summary["perfect_foresight"] == pytest.approx(129_341.76, abs=0.01)
    assert summary["fixed_schedule_share"] == pytest.approx(0.626, abs=0.005)
    assert summary["profit"] > summary["fixed_schedule"]


def test_it_does_not_wait_for_hours_that_never_have_a_price():
    prices = pd.Series(np.where(PRICES.index.hour < 14, 20.0, 100.0), PRICES.index).between_time(
        "8:00", "19:00"
    )
    assert (
        backtest(prices, **BATTERY, test_from="2025-01-07").summary()["share_of_perfect_foresight"]
        > 0.9
    )


def test_long_steps_may_also_follow_elapsed_time():
    times = pd.date_range("2025-03-26", periods=100, freq="2h", tz="Europe/Berlin")
    assert_physical(backtest(PRICES[:100].set_axis(times), **BATTERY))
