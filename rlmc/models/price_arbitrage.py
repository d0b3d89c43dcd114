"""Price arbitrage with one store (the paper's section 5.1), over a horizon of 1:

X' = X + reversion (mean - X) Δ + volatility √Δ ξ,    I' = I + u Δ,    u ∈ {0, ±rate},
reward = -(u + fee · [u ≠ 0]) X Δ,    terminal = X I / 2.

X is the price, I the inventory, Δ the length of a step, and ξ a standard normal innovation.
"""

from rlmc.models.recipes import model
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.controls import Finite
from rlmc.problems.problem import Problem
from rlmc.support.checks import count, number


@model
def arbitrage(
    *,
    steps: int = 200,
    reversion: float = 2.0,
    mean: float = 5.0,
    volatility: float = 5.0,
    rate: float = 11.5,
    fee: float = 2.0,
    start_price: float = 5.0,
    start_inventory: float = 0.5,
) -> Problem:
    """Buy, hold or sell at a mean-reverting price, with a store of capacity 1.

    The control is the rate u, positive when buying, and Δ = 1 / steps. The fee is a volume per
    unit of time, paid at the price whenever the store trades.
    """
    dt = 1 / count("steps", steps)
    number("reversion", reversion, 0)
    if reversion * dt > 2:
        raise ValueError(
            f"With reversion {reversion:g}, {steps} Euler steps make the price explode. Use at "
            "least half as many steps as the reversion."
        )
    rate, fee = number("rate", rate, 0), number("fee", fee, 0)
    price = Autoregression(
        number("start_price", start_price),
        slope=1 - reversion * dt,
        intercept=reversion * number("mean", mean) * dt,
        covariance=number("volatility", volatility, 0) ** 2 * dt,
        names=["price"],
    )
    return Problem(
        steps=steps,
        process=price,
        controls=Finite([0.0, rate, -rate], names=["rate"]),
        transition=lambda step, i, u: i + u * dt,
        reward=lambda step, x, i, u: -(u[..., 0] + fee * (u[..., 0] != 0)) * dt * x[..., 0],
        terminal=lambda x, i: 0.5 * x[..., 0] * i[..., 0],
        capacity=1.0,
        start_inventory=number("start_inventory", start_inventory, 0, 1),
        inventory_names=["inventory"],
        broadcasts=True,
        additive=True,
    )
