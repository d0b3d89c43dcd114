"""A store's reported policy, its gap and its warnings, from Python and from the command."""

import json

import numpy as np
import pytest
import yaml

import rlmc
from rlmc.cli import main
from rlmc.market import value_store

CASE = {
    "calendar": {"first": "2027-01-04", "steps": 20, "step": "1W"},
    "store": {"capacity": 6, "end": "empty", "inject": 1, "withdraw": 2},
    "price": {
        "forward": {"2027-01-01": 20, "2027-03-01": 19, "2027-05-01": 21},
        "factors": [{"reversion": 0.1, "volatility": 1.5}],
    },
}
HOLED = CASE["store"] | {
    "avoid_holes": True,
    "ratchet_shape": "steps",
    "ratchets": [
        {"inventory": 0, "inject": 1, "withdraw": 0.5},
        {"inventory": 3, "inject": 1, "withdraw": 2},
    ],
}


def solved(tmp_path, capsys, case, *options):
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(case))
    assert main(["solve", str(tmp_path / "case.yaml"), "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.filterwarnings("ignore::rlmc.AccuracyWarning")
def test_a_fit_that_is_worse_than_the_intrinsic_plan_gives_way_to_it(tmp_path):
    awkward = CASE["store"] | {"inject": 1.0137, "withdraw": 2.311, "self_discharge": 0.001}
    result = value_store(CASE | {"store": awkward}, accuracy=0.01, seed=1)
    assert result.policy.solver == "the intrinsic plan" and "no fitted one beat" in str(result)
    assert result.plan_took_over and result.summary()["fitted_value"] < result.intrinsic
    assert (result.value, result.stderr) == pytest.approx((result.intrinsic, 0))
    assert result.profits.mean() == pytest.approx(result.value, abs=4 * result.profits.std() / 63)
    np.testing.assert_allclose(result.inventory()["5%"], result.inventory()["intrinsic"], atol=1e-9)
    result.save(tmp_path)
    rlmc.save(result.policy, tmp_path / "plan.npz")
    np.testing.assert_array_equal(
        rlmc.evaluate(rlmc.load(tmp_path / "plan.npz"), 4000, 1).profits, result.profits
    )


def test_known_prices_are_certified_exactly_even_with_losses_at_negative_prices():
    store = CASE["store"] | {"inject_efficiency": 0.9, "withdraw_efficiency": 0.83}
    forward = {"2027-01-01": 20, "2027-02-01": -9, "2027-04-01": 21}
    result = value_store(CASE | {"store": store, "price": {"forward": forward}})
    assert result.upper.rigorous and result.gap == pytest.approx(0, abs=1e-9)
    assert result.fitted_value == pytest.approx(result.upper_bound)


@pytest.mark.parametrize("gap", ["0.0005", "0.05%"])
def test_the_command_reaches_a_gap(tmp_path, capsys, gap):
    found = solved(tmp_path, capsys, CASE, "--gap", gap, "--seconds", "1e6", "--seed", "5")
    assert (found["reached"], found["warnings"], found["seed"]) == (True, [], 5)
    assert found["gap"] < 0.0005 and not found["plan_took_over"]
    assert found["value"] == pytest.approx(rlmc.optimum(rlmc.models.storage(**CASE)), rel=0.0005)


def test_every_warning_reaches_the_json_and_the_summary(tmp_path, capsys):
    options = "--gap", "1e-8", "--seconds", "0.001", "--out", str(tmp_path / "out")
    found = solved(tmp_path, capsys, CASE | {"store": HOLED}, *options)
    assert found == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert found["reached"] is False
    assert "have a hole" in found["warnings"][0] and "Time ran out" in found["warnings"][-1]


def test_own_paths_confirm_no_gap():
    paths = 20 + np.random.default_rng(0).normal(size=(200, 20))
    with pytest.warns(rlmc.AccuracyWarning, match="No gap can be confirmed"):
        assert value_store(CASE | {"price": {"paths": paths}}, gap=0.01).reached is False
