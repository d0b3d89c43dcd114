"""Whether the standard errors are honest, and how wide the gaps are with many factors."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import norm

import rlmc
from benchmarks.measure import Result
from rlmc.models import arbitrage, storage

SEEDS = 200


def weekly_store(factors: list[dict]) -> rlmc.Problem:
    return storage(
        calendar={"first": "2027-04-01", "steps": 104, "step": "1W"},
        store={"capacity": 40, "end": "empty", "inject": 2, "withdraw": 4},
        price={"forward": 30, "factors": factors},
    )


def spiky() -> rlmc.Problem:
    """Once in 400 steps the price jumps some fifteenfold."""
    return rlmc.Problem(
        steps=96,
        process=rlmc.Autoregression(
            0.0, slope=0.5, weights=[0.9975, 0.0025], shifts=[0, 2.7], covariance=[0.02, 0.3]
        ),
        controls=rlmc.Finite([0, 1, -1]),
        transition=lambda step, i, u: i + u,
        reward=lambda step, x, i, u: -u[..., 0] * 50 * np.exp(x[..., 0]) - np.abs(u[..., 0]),
        capacity=3,
        start_inventory=0,
        broadcasts=True,
        additive=True,
    )


def summed_factors(p: int) -> rlmc.Problem:
    """Notebook 09's market, whose price is the sum of p factors from fast to slow."""
    slopes = np.linspace(0.5, 0.9, p)
    return rlmc.Problem(
        steps=48,
        process=rlmc.Autoregression(
            np.zeros(p), slope=slopes, covariance=100 * (1 - slopes**2) / p
        ),
        controls=rlmc.Finite([0, 1, -1]),
        transition=lambda step, i, u: i + u,
        reward=lambda step, x, i, u: -u.sum(-1) * (50 + x.sum(-1)) - np.abs(u).sum(-1),
        capacity=12,
        start_inventory=0,
        broadcasts=True,
        additive=True,
    )


def six_factor_gas() -> rlmc.Problem:
    """Each factor settles at a deviation of 15%, with half-lives from two days to eight months."""
    factors = [
        {"reversion": k, "volatility": 0.15 * (2 * k) ** 0.5} for k in (1, 3, 8, 20, 50, 120)
    ]
    return storage(
        calendar={"first": "2027-04-01", "steps": 365},
        store={"capacity": 60, "end": "empty", "inject": 1, "withdraw": 2, "inject_cost": 0.1},
        price={"forward": 30, "factors": factors},
    )


def coverage(name: str, problem: rlmc.Problem) -> Iterator[Result]:
    """How often two standard errors reach the mean over all the seeds."""
    policy = rlmc.solve(problem)
    results = [rlmc.certify(policy, 1_000, seed, bound_paths=400) for seed in range(SEEDS)]
    for part in ("lower", "upper"):
        values, errors = np.array(
            [(e.value, e.stderr) for r in results for e in [getattr(r, part)]]
        ).T
        covered = np.mean(np.abs(values - values.mean()) <= 2 * errors)
        what = "value" if part == "lower" else "bound"
        yield Result(
            f"{name}: seeds whose {what} is within two standard errors",
            100 * covered,
            "%",
            least=90,
        )


def rare_shortage() -> rlmc.Problem:
    """Once in 100,000 steps the demand jumps, and each unit short then costs a million."""

    def reward(step, x, i, u):
        short = (x[..., 0] - 8).clip(0, 3) - i[..., 0]
        return -u[..., 0] * (5 + x[..., 0].clip(-3, 3)) - 4 * i[..., 0] - 1e6 * short.clip(0)

    return rlmc.Problem(
        steps=12,
        process=rlmc.Autoregression(
            0.0, slope=0.3, weights=[1 - 1e-5, 1e-5], shifts=[0, 10], covariance=[1, 1]
        ),
        controls=rlmc.Finite([0, 1, -1]),
        transition=lambda step, i, u: i + u,
        reward=reward,
        capacity=3,
        start_inventory=0,
        broadcasts=True,
    )


def coverage_of_a_rare_event() -> Iterator[Result]:
    """How often the errors of `solve_to` hold the truth, which a recursion finds."""
    problem = rare_shortage()
    results = [rlmc.solve_to(problem, 0.02, seed=seed) for seed in range(SEEDS)]
    yield Result(
        "a rare event: seeds on which solve_to reaches 2%",
        np.mean([100 * r.reached for r in results]),
        "%",
        least=100,
    )
    optimum = by_recursion(problem)
    policies = {result.policy.solver: result.policy for result in results}
    earned = {name: by_recursion(problem, policy) for name, policy in policies.items()}
    covered = [abs(r.value - earned[r.policy.solver]) <= 2 * r.stderr for r in results]
    yield Result(
        "  whose value is within two standard errors", 100 * np.mean(covered), "%", least=90
    )
    above = [r.upper_bound + 2 * r.upper_stderr >= optimum for r in results]
    yield Result(
        "  whose bound, plus two, is above the optimum", 100 * np.mean(above), "%", least=90
    )


def by_recursion(problem: rlmc.Problem, policy: rlmc.Policy | None = None) -> float:
    """The value of a policy of `rare_shortage`, or else its optimum, on a fine factor grid."""
    law, x = problem.process.law(0), np.arange(-7, 20, 0.01)
    distances = x - law.slope.item() * np.append(x, problem.process.start)[:, None]
    chances = sum(
        w * norm.pdf(distances - m) for w, m in zip(law.weights, law.shifts[:, 0], strict=True)
    )
    chances /= chances.sum(axis=1, keepdims=True)
    factors, held = np.broadcast_arrays(np.append(x, problem.process.start)[:, None], np.arange(4))
    value = np.zeros(held.shape)
    for step in reversed(range(problem.steps)):
        later = np.pad(chances @ value[:-1], [(0, 0), (1, 1)], constant_values=-np.inf)
        if policy is None:
            controls = [np.full(held.shape, u) for u in (0, 1, -1)]
        else:
            chosen = policy.decide(step, factors.reshape(-1, 1), held.reshape(-1, 1))
            controls = [np.rint(chosen).astype(int).reshape(held.shape)]
        totals = [
            problem.reward(step, factors[..., None], held[..., None], u[..., None])
            + np.take_along_axis(later, 1 + held + u, axis=1)
            for u in controls
        ]
        value = np.max(totals, axis=0)
    return float(value[-1, 0])


def gap(name: str, problem: rlmc.Problem, paths: int, most: float) -> Result:
    result = rlmc.certify(rlmc.solve(problem), paths, bound_paths=paths // 3)
    return Result(
        f"gap, {name} (± {100 * result.gap_stderr:.3f})", 100 * result.gap, "%", most=most
    )


def run() -> Iterator[Result]:
    yield from coverage("arbitrage", arbitrage(steps=50, rate=5))
    yield from coverage("slow lognormal", weekly_store([{"reversion": 0.2, "volatility": 1.2}]))
    yield from coverage("rare spikes", spiky())
    yield from coverage_of_a_rare_event()
    for p in range(1, 7):
        yield gap(f"{p} summed factor(s)", summed_factors(p), 30_000, most=0.1)
    yield gap("gas store with six factors", six_factor_gas(), 10_000, most=0.3)
