"""A wind turbine, houses and a battery on the grid (the paper's section 5.3), hour by hour.

The factors are three independent autoregressions: the temperature's deviation from its daily
shape, the centred root of the wind speed, and the log price, which jumps.

The paper's five flows have one degree of freedom that matters, the battery's net charge. Given
that, the cheapest flows never buy and sell in the same hour, and `details` reports those.

The paper takes its model of the site from Scott, Powell and Moazeni (2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rlmc.bases.own_functions import Functions
from rlmc.models.recipes import model
from rlmc.problems.autoregression import Autoregression, require_autoregression
from rlmc.problems.calls import Step
from rlmc.problems.controls import Continuous
from rlmc.problems.problem import Problem, Recipe
from rlmc.support.arrays import Array
from rlmc.support.checks import number, one_of, vector

# °C in hours 1 to 24: means for January 2018 at Camp Mabry, Austin.
AUSTIN = (
    *(6.7, 6.1, 5.7, 5.5, 5.1, 5.2, 5.0, 5.2, 6.7, 8.6, 10.3, 12.1),
    *(13.4, 14.5, 14.9, 14.6, 14.2, 12.9, 11.6, 10.4, 9.7, 9.0, 8.4, 7.8),
)
# The price's weekly shape: cycles per week -> the amplitudes of the cosine and the sine in $/MWh.
# Hour 0 is the start of a Friday, since 1 January 2010 was one. The amplitudes are a Huber fit to
# ERCOT's hourly real-time prices at the West hub in December 2010.
HARMONICS = {
    1: (0.662, 2.512),
    2: (0.450, 0.067),
    7: (-5.550, -1.074),
    14: (-3.373, -1.915),
    21: (-0.084, 1.884),
}
WEST_TEXAS = tuple(
    np.sum(
        [
            ((a - 1j * b) * np.exp(2j * np.pi * cycles * np.arange(168) / 168)).real
            for cycles, (a, b) in HARMONICS.items()
        ],
        axis=0,
    ).tolist()
)
# The demand in MW is a polynomial in the temperature, with these coefficients, the constant first.
DEMAND = np.array([6784.9728, -235.5911, -2.2869, 0.8897, -0.0204, 0.000105]) / 30_000
TURBINE = 1e-6 * 0.4 * 1.225 * 50**2 * np.pi  # MW per (m/s)³
RATED_SPEED = 14.0  # m/s, above which the turbine's power is constant
PRICE_FLOOR = -27.2531  # $/MWh, the paper's shift of the lognormal price


@dataclass(frozen=True, eq=False)
class MicrogridSite:
    """Turns the factors into demand, wind power and price."""

    temperature: Array
    weekly_shape: Array
    wind_mean: float
    wind_cap: float

    @classmethod
    def of(
        cls,
        temperature: ArrayLike,
        weekly_shape: ArrayLike | None,
        wind_mean: float,
        wind_cap: float | None,
    ) -> "MicrogridSite":
        cap = np.inf if wind_cap is None else number("wind_cap", wind_cap, 0)
        return cls(
            vector("temperature", temperature, 24),
            vector("weekly_shape", 0 if weekly_shape is None else weekly_shape, 168),
            number("wind_mean", wind_mean, 0),
            min(cap, TURBINE * RATED_SPEED**3),
        )

    def demand(self, step: Step, x: Array) -> Array:
        return np.maximum(polyval(x[..., 0] + self.temperature[step % 24], DEMAND), 0.0)

    def wind(self, x: Array) -> Array:
        speed = (x[..., 1] + self.wind_mean) ** 2
        return np.minimum(TURBINE * speed * speed * speed, self.wind_cap)

    def price(self, step: Step, x: Array) -> Array:
        return np.exp(x[..., -1]) + (PRICE_FLOOR + self.weekly_shape[step % 168])


@model
def microgrid(
    *,
    steps: int = 336,
    settlement: str = "printed",
    weekly_shape: Sequence[float] | None = WEST_TEXAS,
    capacity: float = 20.0,
    power: float = 2.1,
    surcharge: float = 0.1,
    wind_mean: float = 1.763,
    wind_cap: float | None = 2.1,
    temperature: float | Sequence[float] = AUSTIN,
    temperature_slope: float = 0.92,
    jump_deviation: float = 0.4229,
    start_price: float = 35.0,
    start_wind: float = 0.0,
    start_inventory: float | None = None,
    price_only: bool = False,
) -> Problem:
    """A site with a turbine and a battery, whose owner is paid the price for serving its demand.

    The control is the battery's net charge in MWh. Trajectories also hold demand, wind, price
    and the five flows. docs/paper.md explains each default that the paper does not print.

    Args:
        settlement: how trades with the grid are priced, given the price P. "printed", as in the
            paper's formula, buys and sells at (1 + surcharge) P. "spread" buys at
            P + surcharge |P| and sells at P - surcharge |P|.
        weekly_shape: 168 hourly additions to the price, or None.
        power: the most that the battery moves in an hour; 0 is the site without a battery.
        wind_cap: the turbine's greatest power, or None for that at the rated wind speed.
        temperature: the mean in °C, one number or 24 by hour.
        jump_deviation: the standard deviation of a jump in the log price.
        start_wind: the wind power in MW at step 0.
        start_inventory: half the capacity by default.
        price_only: leave out wind and demand, so that the price is the one factor. Under
            "printed" this problem's value is exactly what the battery adds to the site.
    """
    one_of("settlement", settlement, ("printed", "spread"))
    site = MicrogridSite.of(temperature, weekly_shape, wind_mean, wind_cap)
    power, surcharge = number("power", power, 0), number("surcharge", surcharge, 0)
    capacity = number("capacity", capacity, 0, strict=True)
    floor = PRICE_FLOOR + site.weekly_shape[0]
    root_speed = (number("start_wind", start_wind, 0, site.wind_cap) / TURBINE) ** (1 / 6)
    log_price = np.log(number("start_price", start_price, floor, strict=True) - floor)
    variances = np.array([[2.14, 0.4020, 0.11856]] * 2) ** 2
    variances[1, 2] += number("jump_deviation", jump_deviation, 0) ** 2
    used = slice(2 if price_only else 0, 3)
    factors = Autoregression(
        [0.0, root_speed - wind_mean, log_price][used],
        slope=[number("temperature_slope", temperature_slope, -1, 1), 0.7633, 1 - 0.2055][used],
        intercept=[0.0, 0.0, 0.2055 * 4.1995][used],
        covariance=variances[:, used],
        weights=[1 - 0.017, 0.017],
        names=["temperature_shift", "wind_shift", "log_price"][used],
    )

    def local(step: Step, x: Array) -> tuple[Array, Array]:
        """Return the site's demand and wind power."""
        if price_only:
            return np.zeros(x.shape[:-1]), np.zeros(x.shape[:-1])
        return site.demand(step, x), site.wind(x)

    def reward(step: Step, x: Array, inventory: Array, u: Array) -> Array:
        (demand, wind), price = local(step, x), site.price(step, x)
        bought = u[..., 0] + (demand - wind)
        charged = price * bought if settlement == "printed" else np.abs(price * bought)
        return price * (demand - bought) - surcharge * charged

    def balanced(step: Step, x: Array, inventory: Array) -> Array:
        demand, wind = local(step, x)
        return (wind - demand)[..., None]

    def details(step: Step, x: Array, inventory: Array, u: Array) -> dict[str, Array]:
        demand, wind = local(step, x)
        direct = np.minimum(wind, demand)
        from_battery = np.clip(-u[..., 0], 0.0, demand - direct)
        return {
            "demand": demand,
            "wind": wind,
            "price": site.price(step, x),
            "wind_to_demand": direct,
            "wind_to_battery": wind - direct,
            "battery_to_demand": from_battery,
            "grid_to_battery": u[..., 0] - (wind - direct) + from_battery,
            "grid_to_demand": demand - direct - from_battery,
        }

    kinks = [] if settlement == "printed" else [0.0 if price_only else balanced]
    return Problem(
        steps=steps,
        process=factors,
        controls=Continuous(-power, power, linear=True, kinks=kinks, names=["charge"]),
        transition=lambda step, i, u: i + u,
        reward=reward,
        capacity=capacity,
        start_inventory=capacity / 2 if start_inventory is None else start_inventory,
        inventory_names=["inventory"],
        details=details,
        broadcasts=True,
        additive=True,
    )


def microgrid_basis(problem: Problem, *, constant: bool = False) -> Functions:
    """The paper's basis {D, W, P, D², W², P², I, DI, WI, PI, I²}, with exact expectations.

    D is the demand, W the wind power, P the price and I the inventory. The paper lists no constant;
    `constant` adds it.
    """
    name, given = problem.recipe or Recipe("", {})
    if name != "microgrid" or given["price_only"]:
        raise ValueError(
            "microgrid_basis() needs a problem from microgrid(), with all its factors."
        )
    site = MicrogridSite.of(
        *(given[k] for k in ("temperature", "weekly_shape", "wind_mean", "wind_cap"))
    )
    law = require_autoregression(problem.process, "The microgrid's basis").law(0)
    std = np.sqrt(law.covariances.diagonal(0, 1, 2))
    # Demand is positive from the first real root to the second. The third lies past 130 °C.
    coldest, hottest = np.sort([r.real for r in np.roots(DEMAND[::-1]) if abs(r.imag) < 1e-9])[:2]
    capped = (site.wind_cap / TURBINE) ** (1 / 6)

    def values(step: int, x: Array) -> list[ArrayLike]:
        demand, wind, price = site.demand(step, x), site.wind(x), site.price(step, x)
        return [1.0, demand, wind, price, demand**2, wind**2, price**2]

    def expected(step: int, x: Array) -> list[ArrayLike]:
        mean = (law.carry(x) + law.drift).T
        heat = _moments(
            mean[0] + site.temperature[(step + 1) % 24], std[0, 0], coldest, hottest, 10
        )
        air = _moments(mean[1] + site.wind_mean, std[0, 1], -capped, capped, 12)
        wind, wind2 = (TURBINE**k * air[6 * k] + site.wind_cap**k * (1 - air[0]) for k in (1, 2))
        level, level2 = (
            np.exp(k * mean[2]) * (law.weights @ np.exp(0.5 * (k * std[:, 2]) ** 2)) for k in (1, 2)
        )
        shift = PRICE_FLOOR + site.weekly_shape[(step + 1) % 168]
        demand, demand2 = DEMAND @ heat[:6], np.convolve(DEMAND, DEMAND) @ heat
        return [
            1.0,
            demand,
            wind,
            level + shift,
            demand2,
            wind2,
            level2 + shift * (2 * level + shift),
        ]

    mask = np.zeros((7, 3), bool)
    mask[:, 0] = mask[:4, 1] = mask[0, 2] = True
    mask[0, 0] = constant
    return Functions(values, expected=expected, mask=mask).made_by("microgrid_basis")


def _moments(mean: Array, std: float, low: float, high: float, order: int) -> Array:
    """Return E[Zᵏ; low < Z < high] for k from 0 to `order`: (order + 1, M).

    Z is normal, with each of the M means in `mean` and the standard deviation `std`. The recursion
    comes from integration by parts.
    """
    below, above = (low - mean) / std, (high - mean) / std
    at_low, at_high = (std * np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi) for z in (below, above))
    moments = np.zeros((order + 1, len(mean)))
    moments[0] = ndtr(above) - ndtr(below)
    for k in range(order):
        edges = low**k * at_low - high**k * at_high
        moments[k + 1] = mean * moments[k] + k * std**2 * moments[k - 1] + edges
    return moments
