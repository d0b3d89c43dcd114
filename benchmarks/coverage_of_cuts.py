"""How often two standard errors of `solve_to`'s value cover a policy of cuts' exact value."""

from collections.abc import Iterator

import numpy as np

import rlmc
from benchmarks.measure import Result
from rlmc.problems.dynamics import States

SEEDS, GAP = 200, 0.005
# The factors are the price and the rain. The last state is a drought.
STATES = np.array([[30, 1.3], [22, 2.1], [41, 0.6], [56, 0.9], [140, 0.0]])
USUAL = np.array([[4, 3, 2, 1], [3, 5, 1, 1], [2, 1, 4, 3], [2, 1, 3, 4], [1, 1, 3, 5]]) / 10


def river(drought: float) -> rlmc.LinearProblem:
    """Five leaking reservoirs in a row, which must meet a demand. `drought` is its probability.

    They reach too many inventories for the value to be computed exactly, or the cuts to be exact.
    """
    begins = np.array([[drought]] * 4 + [[0.5]])
    names = [f"lake {k}" for k in range(5)]
    flows = {"shortfall": rlmc.Flow(price=-3 / drought)}
    for k, name in enumerate(names):
        route = {name: -1} | dict.fromkeys(names[k + 1 : k + 2], 1)
        rate = 1 + 0.4 * k
        curve = [(0, 0), (0.6 * rate, 0.6 * rate), (rate, 0.88 * rate)]
        flows[f"turbine {k}"] = rlmc.Flow(route, price=lambda n, x: x[:, 0], curve=curve)
        flows[f"spill {k}"] = rlmc.Flow(route)
    supply = {name: 1 for name in flows if "spill" not in name}
    return rlmc.LinearProblem(
        steps=7,
        process=rlmc.MarkovChain(STATES[0], STATES, np.hstack([USUAL * (1 - begins), begins])),
        inventories={
            name: rlmc.Inventory(
                3 + k % 3, start=1, retained=0.98, inflow=lambda n, x, k=k: x[:, 1] / (2 + k)
            )
            for k, name in enumerate(names)
        },
        flows=flows,
        constraints={"demand": rlmc.Constraint(supply, low=3, high=7)},
    )


def over_the_tree(policy: rlmc.Policy) -> float:
    """The policy's value, from its decisions at every node of the scenario tree."""
    problem, chances = policy.problem, np.array(policy.problem.process.chances)
    state, chance, inventory, value = np.zeros(1, int), np.ones(1), problem.start_inventory[None], 0
    for step in range(problem.steps):
        choice = policy.rule.choose(States(step, STATES[state], inventory))
        value += chance @ choice.reward
        chance = (chance[:, None] * chances[state]).ravel()
        state = np.arange(len(chance)) % len(STATES)
        inventory = choice.after.repeat(len(STATES), axis=0)
    return float(value)


def coverage(drought: float = 0.05) -> Iterator[Result]:
    problem = river(drought)
    results = (rlmc.solve_to(problem, GAP, seed=seed) for seed in range(SEEDS))
    misses, errors = np.array([(r.value - over_the_tree(r.policy), r.stderr) for r in results]).T
    covered = 100 * np.mean(np.abs(misses) <= 2 * errors)
    name = f"five reservoirs, {SEEDS} seeds: two errors cover the exact value in"
    yield Result(name, covered, "%", least=90)
    yield Result("  the worst miss, in standard errors", np.abs(misses / errors).max(), "")
