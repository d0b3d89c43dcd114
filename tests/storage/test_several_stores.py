"""Cases with `stores`."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rlmc
from rlmc.cli import main
from rlmc.market import read_case, value_store
from tests.files import ROOT, blocks

CALENDAR = {"first": "2027-04-01", "steps": 8}
FORWARD = pd.Series([20, 18, 25, 31, 17, 22, 35, 28.0], pd.date_range("2027-04-01", periods=8))
QUICK = {"accuracy": 0.15, "paths": 60}
LAKE = {"name": "lake", "capacity": 10, "start": 4, "withdraw": 2, "inflow": 1, "into": "pond"}
POND = {"name": "pond", "capacity": 0.5, "withdraw": 3, "withdraw_efficiency": 0.5}


def case(*stores, **more):
    return {"calendar": CALENDAR, "stores": list(stores), "price": {"forward": FORWARD}} | more


@pytest.mark.parametrize(
    "terms",
    [
        {"end": "full", "inject_efficiency": 0.9, "withdraw_efficiency": 0.8, "wear_cost": 0.2},
        {"start": 2, "end": "spot", "self_discharge": 0.02, "minimum": 1, "inject_cost": 1},
        {"max_cycles": 0.5, "gates": [{"date": "2027-04-05", "minimum": 1}]},
        {"periods": [{"first": "2027-04-03", "last": "2027-04-04", "withdraw": 0.3, "maximum": 2}]},
        {
            "ratchets": [
                {"inventory": i, "inject": 1.5 - i / 3, "withdraw": 1 + i / 9} for i in (0, 3)
            ]
        },
    ],
)
def test_one_of_several_stores_earns_what_it_does_alone(terms):
    store = {"capacity": 3, "inject": 1.25, "withdraw": 2} | terms
    market = {
        "calendar": CALENDAR | {"valuation": "2027-03-01"},
        "price": {"forward": FORWARD, "spread": 0.4},
        "discount": {"rate": 0.2, "settlement_lag": 30},
    }
    alone = value_store(market | {"store": store})
    listed = value_store(market | {"stores": [store | {"name": "only"}]}, **QUICK)
    assert [listed.intrinsic, listed.value] == pytest.approx([alone.intrinsic] * 2, rel=1e-5)
    assert listed.deltas.to_numpy() == pytest.approx(alone.deltas.to_numpy(), abs=1e-4)


def test_stores_with_no_limit_add_up():
    price = {"forward": FORWARD, "factors": [{"reversion": 100, "volatility": 3}]}
    stores = [{"capacity": c, "inject": 1, "withdraw": 1, "inject_cost": c / 2} for c in (2, 3)]
    problems = [rlmc.models.storage(calendar=CALENDAR, store=s, price=price) for s in stores]
    best = sum(map(rlmc.optimum, problems))
    named = [store | {"name": name} for name, store in zip("ab", stores, strict=True)]
    result = value_store(case(*named, price=price), gap=0.01)
    assert result.reached
    assert result.value - 4 * result.stderr < best < result.upper_bound + 4 * result.upper_stderr


def test_lossy_stores_empty_through_a_narrow_limit_at_negative_prices():
    terms = {
        "capacity": 4,
        "start": 1,
        "inject": 2,
        "withdraw": 2,
        "inject_efficiency": 0.8,
        "end": "empty",
    }
    price = {
        "forward": FORWARD - 27,
        "model": "additive",
        "factors": [{"reversion": 99, "volatility": 60}],
    }
    stores = [terms | {"name": name} for name in "ab"]
    with pytest.warns(rlmc.AccuracyWarning, match="not concave"):
        result = value_store(case(*stores, price=price, limit={"sell": 1}), **QUICK)
    paths = result.lower.trajectories
    assert (paths["a bought"] * paths["a sold"]).max() < 1e-9
    assert (
        paths.filter(like="sold").sum(axis=1) - paths.filter(like="bought").sum(axis=1)
    ).max() < 1 + 1e-6
    assert paths[paths["step"] == 8][["a", "b"]].to_numpy().max() < 1e-6


def test_the_plan_at_negative_prices_is_that_of_one_store():
    terms, price = (
        {"capacity": 3, "inject": 2, "withdraw": 2, "inject_efficiency": 0.7},
        {"forward": FORWARD - 33},
    )
    alone = value_store({"calendar": CALENDAR, "store": terms, "price": price})
    listed = value_store(case(terms | {"name": "a"}, price=price), **QUICK)
    assert listed.intrinsic == pytest.approx(alone.intrinsic, rel=1e-4)
    assert listed.value == pytest.approx(alone.intrinsic, rel=1e-4)
    assert listed.value <= alone.intrinsic + 1e-6 < listed.upper_bound and listed.upper.relaxed


def test_the_limit_is_on_the_net_trade():
    stores = [{"name": n, "capacity": 5, "start": 5, "inject": 0, "withdraw": 2} for n in "ab"]
    result = value_store(case(*stores, limit={"sell": 3}), **QUICK)
    assert result.value == pytest.approx(3 * (35 + 31 + 28) + 25)


@settings(max_examples=8)
@given(st.lists(st.integers(10, 50), min_size=8, max_size=8))
def test_a_battery_whose_kinks_are_round_finds_its_plan(prices):
    battery = {"name": "a", "capacity": 10, "inject": 5, "withdraw": 5}
    result = value_store(
        case(battery, price={"forward": pd.Series(prices, FORWARD.index)}), **QUICK
    )
    assert result.value == pytest.approx(result.intrinsic, abs=1e-3)


@pytest.mark.parametrize("size", [0.5, 1e9])
def test_water_is_sold_at_every_dam_on_its_way(size):
    result = value_store(case(LAKE, POND | {"capacity": size}, price={"forward": 10}), **QUICK)
    assert result.value == pytest.approx((4 + 8) * 10 * 1.5)
    assert result.overview()["water_value"].tolist() == pytest.approx([15, 5])


def test_more_than_its_capacity_passes_through_a_reservoir():
    result = value_store(case(POND | {"inflow": 8}, price={"forward": 10}), **QUICK)
    assert result.value == pytest.approx(8 * 3 * 10)
    assert result.overview().loc["pond", ["spilled", "end"]].sum() == pytest.approx(8 * 2)


def test_random_inflows_have_their_mean_and_a_hard_end_is_kept():
    wet = {"reversion": 30, "volatility": 3}
    problem = rlmc.models.storage(**case(LAKE | {"end": 3}, POND, inflows=wet))
    paths = rlmc.evaluate(rlmc.solve(problem, accuracy=0.15), 300, trajectories=True).trajectories
    assert paths["lake"][paths["step"] == 8].to_numpy() == pytest.approx(3)
    left = (paths["lake sold"] + paths["lake spilled"]).groupby(paths["path"]).sum()
    assert left.std() > 1 and left.mean() == pytest.approx(4 + 8 - 3, abs=4 * left.sem())


def test_the_manuals_case_gives_its_report_and_its_policy_reloads(tmp_path, capsys):
    (text,) = blocks(ROOT / "docs" / "several-stores.md", "yaml")
    (tmp_path / "rain.csv").write_text("date,inflow\n2027-04-01,4\n2027-05-01,6\n")
    (file := tmp_path / "case.yaml").write_text(text.replace("inflow: 4", "inflow: rain.csv"))
    options = ["--accuracy", "0.1", "--paths", "40", "--json", "--out", str(tmp_path / "out")]
    assert main(["solve", str(file), *options]) == 0
    assert list(json.loads(capsys.readouterr().out)["stores"]) == ["lake", "pond"]
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 2
    assert len(pd.read_csv(tmp_path / "out" / "water_values.csv")) == 2 * 12
    policy = rlmc.solve(rlmc.models.storage(**read_case(file)), rlmc.Cuts(rounds=1, nodes=3))
    rlmc.save(policy, tmp_path / "policy.npz")
    assert np.array_equal(rlmc.load(tmp_path / "policy.npz").estimate(), policy.estimate())


@pytest.mark.parametrize("name", ["fleet", "valley"])
def test_the_shipped_cases_are_valid(name):
    assert len(rlmc.models.storage(**read_case(ROOT / f"params/cases/{name}.yaml")).capacity) > 2


STEPS = [{"inventory": i, "inject": 1, "withdraw": 1 + i} for i in (0, 5)]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (case(LAKE, POND | {"into": "lake"}), "a loop, lake into pond into lake"),
        (case(LAKE | {"name": "spot"}, POND), "the name of a column"),
        (case(LAKE), "flows into 'pond', which is no store"),
        (case(POND | {"inject": 0}, POND | {"inject": 0}), "two are named 'pond'"),
        (case(LAKE | {"inflow": -1}, POND), r"stores\[1\].inflow"),
        (
            case(LAKE | {"ratchets": STEPS, "ratchet_shape": "steps"}, POND),
            "lake: from step 0.*not concave",
        ),
        (
            case(LAKE | {"end": "full", "inflow": 0.1}, POND),
            "at step 7 .2027-04-08.*the limits on lake",
        ),
        (
            case(POND | {"inject": 1}, inflows={"reversion": 1, "volatility": 1}),
            "no store has an inflow",
        ),
        (case(LAKE, POND, store=POND | {"inject": 0}), "store"),
    ],
)
def test_a_mistake_is_named(sections, words):
    with pytest.raises(ValueError, match=words):
        value_store(sections, **QUICK)
