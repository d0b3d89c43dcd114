"""Fleets and valleys of any size, as the sections of a case."""

import numpy as np
import pandas as pd


def fleet(stores: int, steps: int = 48, limit: float = 1) -> dict[str, object]:
    hours = pd.date_range("2027-04-01", periods=steps + 1, freq="h")
    return {
        "calendar": {"first": hours[0], "steps": steps, "step": "1h"},
        "stores": [
            {"name": f"battery {k + 1}", "capacity": 3 + k % 4, "inject": 1, "withdraw": 1}
            | {"withdraw_cost" if k % 2 else "inject_cost": 1 + 0.4 * k}
            for k in range(stores)
        ],
        "limit": {"buy": limit, "sell": limit},
        "price": {
            "forward": pd.Series(50 + 10 * np.sin(2 * np.pi * hours.hour / 24), hours),
            "factors": [{"reversion": 1400, "volatility": 15}],
        },
    }


def valley(reservoirs: int, steps: int = 52) -> dict[str, object]:
    """Two rivers that meet at the last dam, with a melt in spring and dear winters."""
    weeks = pd.date_range("2027-01-04", periods=steps + 1, freq="7D")
    year = 2 * np.pi * weeks.dayofyear.to_numpy() / 365
    melt, stores = 1 + 0.8 * np.cos(year - 2.5), []
    for k in range(reservoirs):
        below = {"into": f"dam {min(k + 2, reservoirs - 1) + 1}"} if k < reservoirs - 1 else {}
        upstream = k // 2 + 1 if below else reservoirs
        stores.append(
            {"name": f"dam {k + 1}", "capacity": (30, 12, 20)[k % 3], "start": "50%", "end": "spot"}
            | {"inflow": pd.Series(melt, weeks), "withdraw": 1.6 * upstream}
            | {"withdraw_efficiency": 1 - 0.1 * (k % 4), **below}
        )
    return {
        "calendar": {"first": weeks[0], "steps": steps, "step": "1W"},
        "stores": stores,
        "inflows": {"reversion": 12, "volatility": 1.8, "correlation": -0.3},
        "price": {
            "forward": pd.Series(50 + 12 * np.cos(year), weeks),
            "factors": [{"reversion": 15, "volatility": 1.5}],
        },
    }
