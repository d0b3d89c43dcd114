"""SDDP where rare events carry the value, against the whole tree and exact dynamic programmes."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import rlmc
from rlmc import Autoregression, Constraint, Cuts, Flow, Inventory, LinearProblem, MarkovChain
from tests import scenario_tree


def backup_stores(seed, chance):
    """Stores that pay rent, against an outage whose expected cost is about that of the rent."""
    rng, names = np.random.default_rng(seed), [f"s{k}" for k in range(1 + seed % 3)]
    # The factors are the price, what the grid can supply, and the demand.
    states = np.array([[1, 9, 0.5], [rng.uniform(1, 3), 9, 1], [2, 0, rng.uniform(1, 3)]])
    calm, lasting = rng.dirichlet([3, 3], 2) * (1 - chance), rng.uniform(0.3, 0.9)
    chances = [[*calm[0], chance], [*calm[1], chance], [1 - lasting, 0, lasting]]
    flows = {
        "grid": Flow(price=lambda n, x: -x[:, 0], high=lambda n, x: x[:, 1]),
        "shed": Flow(price=-rng.uniform(0.1, 1) / chance - 5),
    }
    supply, constraints = {"grid": 1, "shed": 1}, {}
    for name in names:
        flows[f"in {name}"] = Flow({name: rng.uniform(0.7, 1)}, high=rng.uniform(0.5, 2))
        flows[f"out {name}"] = Flow({name: -1}, high=rng.uniform(0.5, 2))
        flows[f"rent {name}"] = Flow(price=-rng.uniform(0.02, 0.3))
        constraints[f"holding {name}"] = Constraint({f"rent {name}": 1, name: -1}, equals=0)
        supply |= {f"in {name}": -1, f"out {name}": 1}
    return {
        "steps": 5,
        "process": MarkovChain(states[0], states, chances),
        "inventories": {name: Inventory(rng.uniform(2, 5), start=rng.random()) for name in names},
        "flows": flows,
        "constraints": constraints | {"demand": Constraint(supply, equals=lambda n, x: x[:, 2])},
        "terminal": [],
    }


def assert_brackets(result, best, rounding):
    assert result.value - 4 * result.stderr - rounding <= best
    assert best <= result.upper_bound + 4 * result.upper_stderr + rounding


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1e-2, 1e-3, 1e-4, 1e-5]))
def test_a_rare_outage_is_valued_as_on_the_whole_tree(seed, chance):
    parts = backup_stores(seed, chance)
    best, result = scenario_tree.optimum(**parts), rlmc.solve_to(LinearProblem(**parts), 0.002)
    assert result.reached
    assert_brackets(result, best, rounding=1e-5 * abs(best))
    assert result.value == pytest.approx(best, rel=0.004)


def test_a_plain_fit_learns_what_a_long_outage_would_cost():
    """Its inventories are met only some steps into an event that no ordinary path contains."""
    chances, steps, size = np.array([[1 - 1e-5, 1e-5], [0.25, 0.75]]), 16, 8
    problem = LinearProblem(
        steps=steps,
        process=MarkovChain(0, [0, 1], chances),
        inventories={"tank": Inventory(size, start=2, inflow=-1)},
        flows={
            "order": Flow({"tank": 1}, price=-2, high=lambda n, x: 3 - 3 * x[:, 0]),
            "go without": Flow({"tank": 1}, price=-2e4, high=1),
            "rent": Flow(price=-0.03),
        },
        constraints={"holding": Constraint({"rent": 1, "tank": -1}, equals=0)},
    )
    # Backward induction on whole units, to which some optimal policy keeps.
    held, value = np.arange(size + 1), np.zeros((2, size + 1))
    added = held + 1 - held[:, None]  # from each level to each next one
    ordered = np.array([added.clip(0, 3), 0 * added])
    is_possible = (added >= 0) & (added - ordered <= 1)
    rewards = -2 * ordered - 2e4 * (added - ordered) - 0.03 * held[:, None]
    for _ in range(steps):
        value = np.where(is_possible, rewards + (chances @ value)[:, None], -np.inf).max(axis=2)
    policy = rlmc.solve(problem)
    assert policy.estimate()[0] == pytest.approx(value[0, 2], rel=1e-5)


STEPS = 6


def option(process, payoff):
    """A unit that may be sold once. Its price is 0 wherever ordinary paths go."""
    sell = Flow({"unit": -1}, price=lambda n, x: payoff(x[:, 0]))
    return LinearProblem(
        steps=STEPS,
        process=process,
        inventories={"unit": Inventory(1, start=1)},
        flows={"sell": sell},
    )


def optimal_stopping(slope, weights, shifts, payoff):
    """Backward induction on a fine grid, for innovations of variance 1 around each shift."""
    x = np.linspace(-8, max(shifts) + 12, 1_201)
    start = np.append(x, 0)[:, None]
    density = sum(w * norm.pdf(x - slope * start - s) for w, s in zip(weights, shifts, strict=True))
    value = np.zeros(len(start))
    for _ in range(STEPS):
        value = np.maximum(payoff(start[:, 0]), density @ value[:-1] * (x[1] - x[0]))
    return value[-1]


@pytest.mark.parametrize(
    ("slope", "weights", "shifts", "strike"),
    [(0.5, [1 - 1e-5, 1e-5], [0, 30], 12), (0.5, [0.99, 0.01], [0, 9], 6), (0.5, [1], [0], 4.3)],
    ids=["a rare jump", "a frequent jump", "a far normal tail"],
)
def test_nodes_cover_the_tail_that_carries_the_value(slope, weights, shifts, strike, tmp_path):
    def payoff(x):
        return (x - strike).clip(0)

    noise = [1] * len(weights)
    process = Autoregression(0, slope=slope, covariance=noise, weights=weights, shifts=shifts)
    best, problem = optimal_stopping(slope, weights, shifts, payoff), option(process, payoff)
    policy = rlmc.solve(problem, Cuts(rounds=2, nodes=120))
    assert policy.estimate()[0] == pytest.approx(best, rel=0.05)

    result = rlmc.solve_to(problem, 0.05)
    assert result.reached
    assert_brackets(result, best, rounding=1e-3 * best)
    rlmc.save(result.policy, file := tmp_path / "policy.npz")
    assert rlmc.load(file, problem).estimate() == pytest.approx(result.policy.estimate())


def test_a_model_that_breaks_down_in_the_far_tail_is_still_fitted():
    """Below a price of 0, which is 5.5 standard deviations away, buying to dump has no limit."""
    process = Autoregression(
        5.5, slope=0, intercept=5.5, covariance=[1, 1], weights=[0.999, 0.001], shifts=[0, 40]
    )
    flows = {
        "buy": Flow({"i": 1}, price=lambda n, x: -x[:, 0]),
        "sell": Flow({"i": -1}, price=lambda n, x: 0.9 * x[:, 0], high=1),
        "dump": Flow({"i": -1}),
    }
    problem = LinearProblem(steps=4, process=process, inventories={"i": Inventory(2)}, flows=flows)
    with warnings.catch_warnings(action="ignore", category=rlmc.AccuracyWarning):
        result = rlmc.evaluate(rlmc.solve(problem, Cuts(rounds=3)), 200)
    assert result.value > 4 * result.stderr
