"""No answer on a grid depends on a unit, or on a capacity or a limit that is never used."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import rlmc
from rlmc.bellman.levels import default_grid
from tests.lattice_store import CHANCES, PRICES, LatticeStore, Units, brackets

HUGE = 10**12
KINDS = ["linear", "searched", "finite"]
scales = st.sampled_from([1e-12, 3e-7, 7e5, 1e12])
few = settings(max_examples=6, phases=[Phase.explicit, Phase.generate])


def assert_solved(problem, optimum, tolerance=1e-6):
    result = rlmc.solve_to(problem)
    assert result.reached
    assert result.value == pytest.approx(optimum, rel=tolerance)
    assert result.upper_bound == pytest.approx(optimum, rel=tolerance)
    return result.policy


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [0, HUGE // 2, HUGE])
def test_a_capacity_that_is_never_used_changes_nothing(kind, start):
    store = LatticeStore(steps=4, capacity=HUGE, start=start, buy=2, sell=1, kind=kind)
    policy = assert_solved(store.problem(Units(1, 1)), store.optimum(), 1e-4)
    # Far from both limits, whatever is held can be sold, and nothing is worth buying.
    anywhere = [1e3, 0.3 * HUGE, HUGE - 1e3, HUGE]
    np.testing.assert_allclose(policy.decide(2, 5.0, anywhere), -1, atol=1e-3)
    assert policy.decide(2, 5.0, 0.0) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_limit_on_the_control_that_is_never_used_changes_nothing(kind):
    store = LatticeStore(capacity=13, start=5, buy=13, sell=13, kind=kind)
    assert_solved(store.problem(limit=HUGE), store.optimum(), 1e-5)


def test_a_huge_capacity_and_a_huge_limit_together():
    store = LatticeStore(capacity=HUGE, start=0, buy=3, sell=20)
    problem = store.problem(Units(1, 1))
    unlimited = replace(problem, controls=rlmc.Continuous(-HUGE, 3, linear=True, kinks=[0]))
    assert_solved(unlimited, store.optimum())


def test_water_values_resolve_a_store_with_a_huge_capacity():
    store = LatticeStore(capacity=HUGE, start=0, buy=3, sell=2)
    huge, small = (replace(store, capacity=own).problem(Units(1, 1)) for own in (HUGE, 30))
    found, wanted = (rlmc.solve(one).water_values(1, 3.0, [0.5, 2.5]) for one in (huge, small))
    np.testing.assert_allclose(found, wanted)


def test_a_store_that_uses_its_capacity_keeps_a_grid_over_all_of_it():
    store = LatticeStore(steps=20, capacity=100, start=0, buy=2, sell=1)
    np.testing.assert_allclose(default_grid(store.problem(Units(1, 1))).axes[0], np.arange(201) / 2)


def test_a_false_declaration_is_refused_whatever_the_capacity():
    problem = LatticeStore(capacity=HUGE, rent_above=HUGE // 2, fee=1).problem(Units(1, 1))
    with pytest.raises(ValueError, match="additive"):
        replace(problem, additive=True)


def two_reservoirs(kind, upper=1.0, lower=1.0, flow=1.0, money=1.0, room=4, limit=2):
    """The first flow fills the lower reservoir from the upper, and the second empties that."""

    def paid(step, x):
        return money * x[:, 0] * (1 + step % 2)

    problem = rlmc.LinearProblem(
        steps=4,
        process=rlmc.MarkovChain(PRICES[1], PRICES, CHANCES),
        inventories={
            "upper": rlmc.Inventory(6 * upper, start=5 * upper),
            "lower": rlmc.Inventory(room * lower, start=lower),
        },
        flows={
            "first": rlmc.Flow({"upper": -upper, "lower": lower}, price=paid, high=limit),
            "second": rlmc.Flow(
                {"lower": -lower / flow}, price=lambda n, x: paid(n, x) / flow, high=3 * flow
            ),
        },
    )
    if kind == "linear":
        return problem
    given = {name: getattr(problem, name) for name in ("transition", "reward", "capacity")}
    return rlmc.Problem(
        steps=4,
        process=problem.process,
        controls=rlmc.Continuous(0, [limit, 3 * flow]),
        start_inventory=problem.start_inventory,
        **given,
    )


def best_for_two_reservoirs(room=4, limit=2):
    value = np.zeros((7, room + 1, 3))
    for step in reversed(range(4)):
        later, value = value @ CHANCES.T, np.full_like(value, -np.inf)
        for upper, lower, first, second in np.ndindex(7, room + 1, limit + 1, 4):
            if first <= upper and 0 <= (left := lower + first - second) <= room:
                total = (first + second) * PRICES * (1 + step % 2) + later[upper - first, left]
                value[upper, lower] = np.maximum(value[upper, lower], total)
    return value[5, 1, 1]


@few
@given(st.sampled_from(["upper", "lower", "flow", "money"]), scales)
def test_each_of_two_inventories_may_have_a_unit_of_its_own(name, scale):
    best = best_for_two_reservoirs() * (scale if name == "money" else 1)
    assert_solved(two_reservoirs("linear", **{name: scale}), best)


@pytest.mark.parametrize("name", ["lower", "flow"])
def test_a_search_over_two_controls_ignores_their_units(name):
    solver = rlmc.LocalRegressLater(levels=[7, 5])
    policy = rlmc.solve(two_reservoirs("searched", **{name: 1e12}), solver)
    assert policy.estimate()[0] == pytest.approx(best_for_two_reservoirs(), rel=1e-5)


def test_one_of_two_reservoirs_may_have_a_huge_capacity_or_a_huge_outlet():
    assert_solved(two_reservoirs("linear", room=HUGE), best_for_two_reservoirs(room=9))
    assert_solved(two_reservoirs("linear", limit=HUGE), best_for_two_reservoirs(limit=6))


@few
@given(st.sampled_from(KINDS), st.sampled_from(["inventory", "control", "price", "money"]), scales)
def test_rescaling_one_quantity_changes_no_answer(kind, name, scale):
    store = LatticeStore(capacity=19, start=4, buy=6, sell=5, kind=kind)
    units = Units(**{name: scale})
    result = rlmc.solve_to(store.problem(units))
    assert result.reached and brackets(result, store.optimum(), units.money)
    assert result.value / units.money == pytest.approx(store.optimum(), rel=1e-5)
