"""Deltas, the months' accounts and the rolling intrinsic value."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import rlmc
from rlmc.market import value_store
from rlmc.storage.valuation import rolling

MONTHS = pd.date_range("2031-04-01", periods=4, freq="MS")
FORWARD = pd.Series([20, 19, 23, 22.0], MONTHS)
STORE = {"capacity": 8, "end": "empty", "inject": 1, "withdraw": 2}
FACTORS = [{"reversion": 15, "volatility": 1.0}, {"reversion": 0, "volatility": 0.3}]
STEPPED = [
    {"inventory": 0, "inject": 2, "withdraw": 1},
    {"inventory": 4, "inject": 1, "withdraw": 3},
]


def case(forward=FORWARD, calendar=None, price=None, **store):
    return {
        "calendar": {"first": MONTHS[0], "steps": 17, "step": "1W"} | (calendar or {}),
        "store": STORE | store,
        "price": {"forward": forward, "factors": FACTORS} | (price or {}),
        "discount": {"rate": 0.1, "settlement_day": 20},
    }


VARIANTS = {
    "plain": {},
    "additive": {"price": {"model": "additive", "factors": [{"reversion": 15, "volatility": 20}]}},
    "sold at the end": {"end": "spot", "start": 3, "price": {"spread": 0.4}},
    "ratchets, later": {
        "ratchets": STEPPED,
        "ratchet_shape": "steps",
        "calendar": {"valuation": "2031-01-01"},
    },
}


@pytest.fixture(scope="module", params=VARIANTS)
def valued(request):
    return VARIANTS[request.param], value_store(case(**VARIANTS[request.param]))


def test_deltas_agree_with_bumping_the_curve_and_solving_again(valued):
    terms, result = valued
    for month, row in result.monthly().iloc[[0, 3]].iterrows():
        bump = 0.1 * (month == MONTHS)
        up, down = (
            value_store(case(FORWARD + b, **terms), paths=1000).lower for b in (bump, -bump)
        )
        error = np.hypot(row["delta_stderr"], (up - down).stderr / 0.2)
        assert error < 0.06 and row["delta"] == pytest.approx(
            (up - down).value / 0.2, abs=4 * error
        )


def test_the_months_add_up_to_the_bound_and_to_the_plan(valued):
    terms, result = valued
    totals, error = result.monthly().sum(), np.hypot(result.stderr, result.upper_stderr)
    # The months are made to add up to the value, so only the bound can tell if they are right.
    assert totals["cash"] == pytest.approx(result.upper_bound, abs=4 * error)
    assert totals["intrinsic"] == pytest.approx(result.intrinsic)
    extrinsic = totals["from_prices"] + totals["from_volumes"]
    assert extrinsic == pytest.approx(result.upper_bound - result.intrinsic, abs=4 * error)
    assert totals["from_volumes"] < 0 < totals["from_prices"]
    if "end" not in terms:
        assert totals["bought"] == pytest.approx(totals["sold"])


def test_each_months_cash_is_what_its_steps_earn_on_other_paths():
    result = value_store(case(calendar={"steps": 4, "step": "1M"}))
    assert not result.plan_took_over
    paths = rlmc.evaluate(result.policy, 20_000, seed=5, trajectories=True).trajectories
    earned, months = paths.query("step < 4").groupby("step")["reward"], result.monthly()
    errors = np.hypot(earned.sem().to_numpy(), months["cash_stderr"].to_numpy())
    assert (np.abs(months["cash"].to_numpy() - earned.mean().to_numpy()) < 4 * errors + 1e-9).all()


def test_the_hedge_keeps_the_mean_and_narrows_the_profit(valued):
    _, result = valued
    assert not result.plan_took_over
    assert result.hedged_profits.std() < 0.95 * result.profits.std()
    error = result.hedged_profits.std() / np.sqrt(len(result.profits))
    assert result.hedged_profits.mean() == pytest.approx(result.value, abs=4 * error)


def test_the_four_values_are_in_order(valued):
    _, result = valued
    assert result.intrinsic + 4 * result.rolling_intrinsic_stderr < result.rolling_intrinsic
    assert result.rolling_intrinsic < result.value < result.upper_bound + 4 * result.upper_stderr


def test_rolling_intrinsic_is_a_linear_programme_at_every_step(monkeypatch):
    steps, reversion, volatility = 6, 6.0, 1.2
    forward = np.array([20, 19.3, 21, 22.4, 21.7, 23])
    days = pd.date_range("2031-04-01", periods=steps, freq="14D")
    sections = {
        "calendar": {"first": days[0], "steps": steps, "step": "14D"},
        "store": STORE | {"capacity": 3},
        "price": {
            "forward": pd.Series(forward, days),
            "factors": [{"reversion": reversion, "volatility": volatility}],
        },
    }
    result, years = value_store(sections, paths=20), np.arange(steps) * 14 / 365
    earned = []
    for x in result.lower.trajectories["x"].to_numpy().reshape(20, -1):
        held = cash = 0.0
        for n in range(steps):
            decay = np.exp(-reversion * (years[n:] - years[n]))
            variance = volatility**2 * -np.expm1(-2 * reversion * years[n]) / (2 * reversion)
            curve, sums = (
                forward[n:] * np.exp(decay * x[n] - decay**2 * variance / 2),
                np.tri(steps - n),
            )
            room = np.repeat([3 - held, held], steps - n)
            plan = linprog(curve, np.vstack([sums, -sums]), room, sums[-1:], [-held], (-2, 1)).x
            held, cash = held + plan[0], cash - plan[0] * curve[0]
        earned.append(cash)
    monkeypatch.setattr(rolling, "penalty", lambda *_: None)  # so that profits compare as earned
    shortfall = result.profits.mean() - np.mean(earned)
    assert shortfall != 0 and result.rolling_intrinsic == pytest.approx(result.value - shortfall)


def test_planning_less_often_earns_less_and_says_so(monkeypatch):
    always = value_store(case(), paths=200).rolling_intrinsic
    monkeypatch.setattr(rolling, "WORK_PER_STEP", 1e5)
    result = value_store(case(), paths=200)
    assert result.intrinsic < result.rolling_intrinsic < always
    assert f"every {result.summary()['rolling_intrinsic_every']} steps" in str(result.in_full())


def test_a_rolling_value_below_the_intrinsic_is_reported_with_a_note(monkeypatch):
    result = value_store(case(), paths=200)
    assert "below the intrinsic" not in str(result.in_full())
    myopic = rlmc.solve(result.policy.problem, rlmc.Myopic()).rule
    monkeypatch.setattr(rolling.RollingRule, "choose", lambda _, states: myopic.choose(states))
    result = value_store(case(), paths=200)
    assert result.rolling_intrinsic + 4 * result.rolling_intrinsic_stderr < result.intrinsic
    assert "below the intrinsic" in str(result.in_full())


def test_at_known_prices_the_deltas_are_the_plans_sales():
    sections = case(calendar={"steps": 4, "step": "1M"}, price={"factors": []}) | {"discount": None}
    result = value_store(sections)
    assert result.deltas.to_dict() == {"2031-04": -1, "2031-05": -1, "2031-06": 2, "2031-07": 0}
    assert result.fitted_value == result.rolling_intrinsic == result.intrinsic == 7


@pytest.mark.filterwarnings("ignore::rlmc.AccuracyWarning")
def test_at_known_prices_the_months_count_every_path_when_the_plan_is_not_exact():
    weeks = pd.date_range("2031-04-07", periods=8, freq="7D")
    ratchets = [
        {"inventory": 0, "inject": 3, "withdraw": 1},
        {"inventory": 5, "inject": 3, "withdraw": 5},
    ]
    terms = {"capacity": 10, "ratchets": ratchets, "ratchet_shape": "steps", "max_cycles": 0.4}
    sections = {
        "calendar": {"first": weeks[0], "steps": 8, "step": "1W"},
        "store": STORE | {"inject": 3, "withdraw": 4} | terms,
        "price": {"forward": pd.Series([12, 35, 10, 26, 12, 18, 24, 22.0], weeks)},
    }
    result = value_store(sections)
    assert len(result.profits) == 4000 and not result.plan_took_over
    assert result.monthly()["sold"].sum() == pytest.approx(4)
    np.testing.assert_allclose(result.hedged_profits, result.value)


def test_own_paths_have_deltas_and_no_rolling_value(tmp_path):
    paths = 20 + np.random.default_rng(0).normal(size=(200, 17))
    result = value_store(case() | {"price": {"paths": paths}, "discount": None})
    assert result.rolling_intrinsic is None and result.deltas.sum() == pytest.approx(0, abs=1e-9)
    result.save(tmp_path, title="<b>")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        page.count("data:image/png") == 2
        and "<h1>&lt;b&gt;" in page
        and "http" not in page.replace("http-equiv", "").partition("base64")[0]
    )
