"""Two connected reservoirs (the paper's section 5.2).

With X the price, ξ a standard normal innovation and h the length of a step in hours,

    X' = X + reversion (mean - X) + volatility ξ,
    upper' = upper + (u1 + inflow) h,    lower' = lower + (u2 - u1) h,
    reward = -X (u1 + u2) h,    terminal = -penalty (upper + lower - target)².
"""

from collections.abc import Sequence

import numpy as np

from rlmc.models.recipes import model
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.controls import Continuous
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.checks import count, number, vector


@model
def hydro(
    *,
    steps: int = 360,
    step_hours: float = 1 / 12,
    penalty: float = 50.0,
    target: float = 1.5,
    capacity: Sequence[float] = (2.0, 1.0),
    start_inventory: Sequence[float] = (1.0, 0.5),
    inflow: float = 0.12,
    pump: float = 0.6,
    turbine: float = 0.6,
    release: float = 1.2,
    reversion: float = 0.1,
    mean: float = 40.0,
    volatility: float = 1.0,
    start_price: float = 40.0,
    pieces: int | None = None,
) -> Problem:
    """Pumped hydro: an upper reservoir, and a lower one that releases its water to a river.

    The control u1 in [-turbine, pump] is the flow from the lower reservoir to the upper one. The
    control u2 in [-release, 0] is minus the flow from the lower reservoir to the river. Flows are
    in GW and contents in GWh. Reversion and volatility are per step. The defaults of
    `step_hours` and `penalty` are inferred from the paper's Table 1; see docs/paper.md.

    With `pieces`, the quadratic terminal penalty is replaced by a piecewise-linear one with that
    many segments. The problem is then a `LinearProblem`, which `Cuts` (SDDP) can solve too.
    """
    hours = number("step_hours", step_hours, 0, strict=True)
    rates = {"inflow": inflow, "pump": pump, "turbine": turbine, "release": release}
    for name, rate in rates.items():
        number(name, rate, 0)
    if inflow > min(turbine, release):
        raise ValueError(
            f"No flow is feasible once the reservoirs are full: the inflow of {inflow:g} GW "
            f"exceeds what the turbine ({turbine:g}) and the release ({release:g}) can pass. "
            "Lower inflow, or raise turbine and release to at least the inflow."
        )
    penalty, target = number("penalty", penalty, 0), number("target", target)
    price = Autoregression(
        number("start_price", start_price),
        slope=1 - number("reversion", reversion, 0, 2),
        intercept=reversion * number("mean", mean),
        covariance=number("volatility", volatility, 0) ** 2,
        names=["price"],
    )
    sizes, starts = vector("capacity", capacity, 2), vector("start_inventory", start_inventory, 2)
    if pieces is not None:
        import rlmc.sddp as sddp  # imported late, so that the core does not load HiGHS

        totals = np.linspace(0, sizes.sum(), count("pieces", pieces) + 1)
        curve = np.column_stack([totals, -penalty * (totals - target) ** 2])

        def paid(step: int, x: Array) -> Array:
            return -hours * x[:, 0]

        uphill = {"upper": hours, "lower": -hours}
        return sddp.LinearProblem(
            steps=steps,
            process=price,
            inventories={
                "upper": sddp.Inventory(sizes[0], start=starts[0], inflow=hours * inflow),
                "lower": sddp.Inventory(sizes[1], start=starts[1]),
            },
            flows={
                "u1": sddp.Flow(uphill, price=paid, low=-turbine, high=pump),
                "u2": sddp.Flow({"lower": hours}, price=paid, low=-release, high=0.0),
            },
            terminal=[sddp.Worth({"upper": 1, "lower": 1}, curve=curve)],
        )
    moves = hours * np.array([[1.0, -1.0], [0.0, 1.0]])  # (controls, reservoirs)
    inflows = hours * np.array([inflow, 0.0])
    return Problem(
        steps=steps,
        process=price,
        controls=Continuous([-turbine, -release], [pump, 0.0], linear=True, names=["u1", "u2"]),
        transition=lambda step, i, u: i + (u @ moves + inflows),
        reward=lambda step, x, i, u: -hours * (u[..., 0] + u[..., 1]) * x[..., 0],
        terminal=lambda x, i: -penalty * (i[..., 0] + i[..., 1] - target) ** 2,
        capacity=sizes,
        start_inventory=starts,
        inventory_names=["upper", "lower"],
        broadcasts=True,
        additive=True,
    )
