"""Both methods for the stage subproblems, against SciPy on a programme that has every cut."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from rlmc import Constraint, Flow, Inventory, LinearProblem, MarkovChain
from rlmc.sddp import subproblems as module
from rlmc.sddp.feasible_sets import FeasibilityCuts
from rlmc.sddp.highs import Status
from rlmc.sddp.subproblems import StageSubproblems, ValueToGo, solve_subproblems

STATES = 6


def random_subproblems(seed, q, cuts):
    """Whole numbers make ties and degenerate vertices. Some limits are missing or equal."""
    rng = np.random.default_rng(seed)
    names, flows = [f"s{k}" for k in range(q)], {}
    for k in range(2 * q + 1):
        moves = {str(name): int(rng.integers(-2, 3)) for name in rng.choice(names, 2)}
        low, high = rng.choice([0, 0, 0, -1, -np.inf]), rng.choice([0, 1, 2, 3, np.inf])
        level = rng.integers(-3, 4)
        flows[f"u{k}"] = Flow(moves, price=lambda n, x, a=level: a * x[:, 0], low=low, high=high)
    terms = {str(name): int(rng.integers(1, 3)) for name in rng.choice([*flows, *names], 3)}
    side = {"equals": 2} if rng.random() < 0.3 else {"low": -1, "high": 4}
    stage = LinearProblem(
        steps=1,
        process=MarkovChain(1, [1, 2]),
        inventories={name: Inventory(4, inflow=int(rng.integers(2))) for name in names},
        flows=flows,
        constraints={"line": Constraint(terms, **side)},
    ).stage
    # The cuts are tangents to a concave parabola, so that many of them bind somewhere.
    touching = rng.integers(0, 5, (2, cuts, q))
    cut_sets = np.concatenate([(touching**2).sum(axis=2, keepdims=True), 4.0 - 2 * touching], 2)
    factors, set_of = np.array([[1.0]] * 4 + [[2.0]] * 2), np.array([0, 1, 0, 0, 1, 1])
    feasibility = FeasibilityCuts(np.empty((0, stage.width)), np.empty((STATES, 0)))
    value_to_go = ValueToGo(cut_sets, set_of, feasibility)
    own = StageSubproblems(stage, 0, factors, stage.programmes(0, factors), value_to_go)
    return own.starting_from(rng.integers(0, 9, (STATES, q)) / 2)


def by_scipy(subproblems, state):
    stage, own = subproblems.stage, subproblems.programmes
    cuts = subproblems.value_to_go.cut_sets[subproblems.value_to_go.set_of[state]]
    rows, of_cuts = (
        np.pad(stage.matrix(0), ((0, 0), (0, 1))),
        np.zeros((len(cuts), stage.width + 1)),
    )
    of_cuts[:, stage.outgoing], of_cuts[:, -1] = -cuts[:, 1:], 1
    return linprog(
        -np.append(own.objective[state], 1),
        np.vstack([rows, -rows, of_cuts]),
        np.concatenate([own.row_high[state], -own.row_low[state], cuts[:, 0]]),
        bounds=[*zip(own.column_low[state], own.column_high[state], strict=True), (None, None)],
        options={"presolve": False},
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([1, 3, 80]), st.booleans())
def test_values_are_optimal_and_duals_give_valid_cuts(seed, q, cuts, is_compiled):
    subproblems = random_subproblems(seed, q, cuts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "LARGEST_TABLEAU", np.inf if is_compiled else 0)
        found = solve_subproblems(subproblems)
    truths = [by_scipy(subproblems, state) for state in range(STATES)]
    solved = [state for state, truth in enumerate(truths) if truth.success]
    assert np.flatnonzero(found.status == Status.SOLVED).tolist() == solved
    assert found.value[solved] == pytest.approx([-truths[state].fun for state in solved], abs=1e-6)
    assert found.duals_by_cut(cuts).sum(axis=1)[solved] == pytest.approx(1)

    # States 0, 2 and 3 differ only in their inventories, so each one's cut lies above the others.
    alike, inventory = (
        [state for state in (0, 2, 3) if state in solved],
        subproblems.states.inventory,
    )
    for state in alike:
        slopes = found.column_duals[state, subproblems.stage.incoming]
        heights = found.value[state] + (inventory[alike] - inventory[state]) @ slopes
        assert (heights > found.value[alike] - 1e-6).all()


def test_highs_is_seldom_needed_for_a_small_subproblem_that_has_a_solution(monkeypatch):
    statuses, with_highs = [], module._solve_with_highs

    def counting(subproblems):
        found = with_highs(subproblems)
        statuses.extend(found.status)
        return found

    monkeypatch.setattr(module, "_solve_with_highs", counting)
    found = [solve_subproblems(random_subproblems(seed, 4, 80)) for seed in range(20)]
    solved = sum((own.status == Status.SOLVED).sum() for own in found)
    assert solved > 50 and statuses.count(Status.SOLVED) < solved / 20
