"""No answer of a linear problem depends on a unit, or on a limit that is never reached."""

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rlmc
from rlmc import LinearProblem
from rlmc.sddp.highs import Status, solve_programmes
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.storage.model.portfolio import Portfolio
from rlmc.storage.valuation.portfolio_result import plan_at_the_forwards
from tests import scenario_tree
from tests.sddp.rescaling import RESCALINGS, flow_unit, inventory_unit, money_unit, random_parts

GAP = 1e-3


def assert_certifies(problem, best):
    result = rlmc.solve_to(problem, gap=GAP)
    allowed = GAP * abs(best) + 4 * max(result.stderr, result.upper_stderr)
    assert result.reached
    assert [result.value, result.upper_bound] == pytest.approx([best] * 2, abs=allowed, rel=0)


@pytest.mark.parametrize("rescale", RESCALINGS, ids=lambda rescale: rescale.__name__)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), penalty=st.sampled_from([1e6, 3]), data=st.data())
def test_rescaling_one_quantity_changes_neither_value_nor_bound(rescale, seed, penalty, data):
    parts = random_parts(seed, penalty)
    name = data.draw(st.sampled_from(RESCALINGS[rescale]))
    factor = 10.0 ** data.draw(st.sampled_from([12, -12, 7, -5]))
    best = scenario_tree.optimum(**parts) * (factor if rescale is money_unit else 1)
    assert_certifies(LinearProblem(**rescale(parts, name, factor)), best)


@pytest.mark.parametrize("seed", [2, 10, 12])
def test_a_policy_stops_at_the_very_edge_of_a_penalty(seed):
    parts = random_parts(seed, penalty=1e6)
    assert_certifies(LinearProblem(**parts), scenario_tree.optimum(**parts))


def programme(objective, high, rows, row_low, row_high):
    size = len(objective)
    columns = ProgrammeBatch.without_rows(
        np.ones(size), np.array([objective], float), np.zeros(size), np.array(high, float)
    )
    return columns.with_rows(SparseMatrix.from_dense(np.array(rows, float)), row_low, row_high)


@pytest.mark.parametrize("limit", [1e9, 1e25])
def test_a_far_limit_that_binds_is_kept(limit):
    found = solve_programmes(programme([1, 1], [limit, 1], [[0, 1]], 0, 0.5))
    assert found.columns[0] == pytest.approx([limit, 0.5])


def test_a_far_limit_that_earns_nothing_swallows_no_small_amount():
    found = solve_programmes(programme([0, 0, 1], [1e18, 1e18, 0.3], [[1, -1, -1]], 0, 0))
    bought, spilled, sold = found.columns[0]
    assert [sold, bought - spilled] == pytest.approx([0.3, 0.3])


def test_an_entry_that_highs_drops_still_counts():
    found = solve_programmes(programme([1, 1], [1e15, 1], [[1e-14, 1]], -np.inf, 2))
    assert found.columns[0] == pytest.approx([2e14, 0])


@pytest.mark.parametrize("failures", [1, 2, 5, 9])
def test_a_solve_error_is_retried(monkeypatch, failures):
    errors, real = [highspy.HighsModelStatus.kSolveError] * failures, highspy.Highs.getModelStatus
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda own: errors.pop() if errors else real(own)
    )
    found = solve_programmes(programme([3, 1], [1, 5], [[1, 1]], -np.inf, 2))
    assert found.status[0] == Status.SOLVED
    assert [*found.columns[0], *found.row_duals[0]] == pytest.approx([1, 1, 1])


def fleet(volume=1.0, money=1.0, rate=5.0):
    """Two lossy stores that can fill or empty in a step, at prices that turn negative."""
    store = {"inject": rate * volume, "withdraw": rate * volume, "inject_efficiency": 0.8}
    return {
        "calendar": {"first": "2027-04-01", "steps": 3, "step": "1D"},
        "stores": [{"name": f"s{k}", "capacity": k * volume, **store} for k in (1, 2)],
        "price": {"forward": {f"2027-04-0{n + 1}": money * p for n, p in enumerate([-5, -8, 30])}},
    }


@pytest.mark.parametrize(
    ("volume", "money", "rate"), [(1e-12, 1, 5), (1e12, 1, 5), (1, 1e-12, 5), (1, 1e9, 1e12)]
)
def test_a_fleets_intrinsic_plan_is_the_same_in_any_unit(volume, money, rate):
    """Each store fills at -8 and sells at 30. Filling at -5 too would not pay for emptying."""
    plan = plan_at_the_forwards(Portfolio(fleet(volume, money, rate)))
    assert plan.value / (volume * money) == pytest.approx(3 * (8 / 0.8 + 30))


@pytest.mark.parametrize("capacity", [20, 1e18])
def test_a_start_sets_the_scale_if_nothing_else_does(capacity):
    problem = LinearProblem(
        steps=3,
        process=rlmc.MarkovChain(4, [2, 8]),
        inventories={"mine": rlmc.Inventory(capacity, start=10)},
        flows={"sell": rlmc.Flow({"mine": -1}, price=lambda n, x: x[:, 0])},
    )
    assert_certifies(problem, 10 * (8 + 5) / 2)


def test_a_start_that_is_only_rounding_changes_nothing():
    parts = random_parts(3, penalty=1e6)
    inventories = parts["inventories"] | {"plant": rlmc.Inventory(50, start=1e-16)}
    problem = LinearProblem(**parts | {"inventories": inventories})
    assert_certifies(problem, scenario_tree.optimum(**parts))


def trader(stores, capacity=3.3, fastest_sale=1.7):
    """Stores with so few flows, all of them limited, that they may be solved on a grid."""
    states = np.array([[20.0, 0, 0], [40, 0, 0], [90, 0, 0]])
    inventories = {"near": rlmc.Inventory(capacity), "far": rlmc.Inventory(2, start=1)}
    flows = {
        "trade": rlmc.Flow({"near": 1}, price=lambda n, x: -x[:, 0], low=-fastest_sale, high=1.1),
        "move": rlmc.Flow({"near": 1, "far": -1}, price=1, low=-0.5, high=0.5),
    }
    return {
        "steps": 4,
        "process": rlmc.MarkovChain(states[1], states, np.array([0.3, 0.4, 0.3])),
        "inventories": dict(list(inventories.items())[:stores]),
        "flows": dict(list(flows.items())[:stores]),
        "constraints": {},
        "terminal": [],
    }


@pytest.mark.parametrize("stores", [1, 2])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_a_problem_that_suits_a_grid_ignores_its_units(stores, factor):
    parts = flow_unit(inventory_unit(trader(stores), "near", factor), "trade", 1 / factor)
    assert_certifies(LinearProblem(**parts), scenario_tree.optimum(**trader(stores)))


@pytest.mark.parametrize("stores", [1, 2])
@pytest.mark.parametrize("capacity", [50, 1e12])
def test_a_problem_that_suits_a_grid_ignores_its_idle_limits(stores, capacity):
    best = scenario_tree.optimum(**trader(stores, 50, 50))
    assert_certifies(LinearProblem(**trader(stores, capacity, 1e12)), best)
