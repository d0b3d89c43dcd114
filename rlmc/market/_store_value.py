"""Values a store from its case: the policy, the bound, and the intrinsic plan beside them."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlmc._bounds import upper_bound, warn_if_loose
from rlmc._evaluation import evaluate
from rlmc._policy import Policy
from rlmc._processes import Scenarios
from rlmc._results import AccuracyWarning, Certificate
from rlmc._solve import solve
from rlmc.market._case_file import read_case
from rlmc.market._triggers import trigger_prices
from rlmc.models._storage._asset import Asset
from rlmc.support.atomic import replacing
from rlmc.support.checks import Array, count, vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def value_store(
    case: str | PathLike[str] | Mapping[str, Any],
    *,
    accuracy: float = 1.0,
    paths: int = 4_000,
    seed: int = 0,
) -> StoreValue:
    """Value the store in a case file, or in a mapping of its sections.

    The policy is run on `paths` fresh paths, and the bound on a tenth as many. With your own
    price paths, half of them train the policy and the other half value it.
    """
    from_file = not isinstance(case, Mapping)
    sections = case if isinstance(case, Mapping) else read_case(case)
    try:
        asset = Asset(sections)
    except ValueError as error:
        raise ValueError(f"{case}: {error}" if from_file else error) from None
    problem, paths = asset.problem, count("paths", paths, 2) if asset.prices.random else 2
    policy, own = solve(problem, accuracy=accuracy, seed=seed), False
    if isinstance(problem.process, Scenarios):
        paths, own = problem.process._held_out, True
    kept = min(1_000, 2_000_000 // problem.steps)
    with warnings.catch_warnings():
        if own:  # a few paths always stray outside the others
            warnings.simplefilter("ignore", AccuracyWarning)
        lower = evaluate(policy, paths, seed, trajectories=kept)
    upper = upper_bound(policy, min(max(paths // 10, 100), paths), seed, martingale=not own)
    result = StoreValue(lower=lower, upper=upper, policy=policy, _asset=asset)
    if not own:
        warn_if_loose(result)
    return result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StoreValue(Certificate):
    """A store's value, with `stderr`, `upper_bound`, `upper_stderr` and `gap`.

    Attributes:
        policy: the policy whose value this is.
    """

    policy: Policy
    _asset: Asset

    @property
    def intrinsic(self) -> float:
        """What the best fixed plan earns at the forward prices."""
        return self._asset.intrinsic[0]

    @property
    def extrinsic(self) -> float:
        """What reacting to prices adds to the intrinsic value."""
        return self.value - self.intrinsic

    @property
    def profits(self) -> Array:
        """The discounted profit on each path, unhedged."""
        return self.lower.profits

    def inventory(self) -> pd.DataFrame:
        """By date, before trading: the inventory's mean and quantiles, and the intrinsic plan."""
        assert self.lower.trajectories is not None
        plan = self._asset.intrinsic[1]
        held = self.lower.trajectories["inventory"].to_numpy().reshape(-1, len(plan))
        columns = {f"{q:.0%}": np.quantile(held, q, axis=0) for q in QUANTILES}
        columns |= {"mean": held.mean(axis=0), "intrinsic": plan}
        return pd.DataFrame(columns, self._asset.dates.rename("date"))

    def triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """The spot prices `inject_below` and `withdraw_above`, by date and inventory.

        The factors take their likeliest values for that spot price. NaN means at no plausible
        price, and infinity at any. Inventories that a date does not allow are left out.
        """
        problem, prices, frames = self.policy.problem, self._asset.prices, []
        levels = (
            np.linspace(0, problem.capacity[0], 5)
            if inventories is None
            else vector("inventories", inventories)
        )
        for step, (low, high) in enumerate(problem._limits[:-1, :, 0]):
            held = levels[(low <= levels) & (levels <= high)]
            if len(held):
                found = trigger_prices(
                    self.policy, step, held, partial(prices.line, step), partial(prices.spot, step)
                )
                frames.append(np.column_stack([np.full(len(held), step), held, found]))
        table = np.concatenate([np.empty((0, 4)), *frames])
        frame = pd.DataFrame(table[:, 1:], columns=["inventory", "inject_below", "withdraw_above"])
        return frame.set_axis(self._asset.dates[table[:, 0].astype(int)].rename("date"))

    def summary(self) -> dict[str, Any]:
        """The numbers, as `rlmc solve --json` prints them."""
        names = "value", "stderr", "upper_bound", "upper_stderr", "gap", "intrinsic", "extrinsic"
        return {name: getattr(self, name) for name in names} | {
            "bound": self._kind_of_bound(),
            "bound_converged": self.upper.converged,
            "profit_quantiles": {
                f"{q:.0%}": float(np.quantile(self.profits, q)) for q in QUANTILES
            },
            "paths": len(self.profits),
            "seed": self.lower.seed,
        }

    def plot(self) -> Figure:
        """The inventory's fan chart, the trigger prices and the distribution of profit."""
        from rlmc.market._store_plots import overview

        forward = pd.Series(self._asset.prices.forward, self._asset.dates)
        return overview(self, forward[:-1])

    def save(self, folder: str | PathLike[str]) -> None:
        """Write summary.json, inventory.csv, triggers.csv, profits.csv and overview.png."""
        import matplotlib.pyplot as plt

        figure = self.plot()
        plt.close(figure)
        writers: dict[str, Any] = {
            "inventory.csv": partial(self.inventory().to_csv, float_format="%.7g"),
            "triggers.csv": partial(self.triggers().to_csv, float_format="%.6g"),
            "profits.csv": partial(pd.Series(self.profits, name="profit").to_csv, index=False),
            "overview.png": partial(figure.savefig, dpi=150),
            "summary.json": lambda file: file.write_text(
                json.dumps(self.summary(), indent=2) + "\n"
            ),
        }
        for name, write in writers.items():
            with replacing(Path(folder, name)) as temporary:
                write(temporary)

    def _kind_of_bound(self) -> str:
        own = isinstance(self.policy.problem.process, Scenarios)
        return "perfect foresight" if own else "information relaxation"

    def _rows(self) -> list[tuple[str, str]]:
        value, *bound = super()._rows()
        digits = max(2, 3 - int(np.log10(self._size)))
        parts = [
            (name, f"{getattr(self, name):z,.{digits}f}") for name in ("intrinsic", "extrinsic")
        ]
        low, high = np.quantile(self.profits, [0.05, 0.95])
        spread = ("profit", f"{low:z,.{digits}f} to {high:z,.{digits}f} on 90% of the paths")
        loose = [
            ("note", "with your own paths the bound is perfect foresight, far above the optimum")
        ]
        return [
            value,
            *parts,
            spread,
            *bound,
            *loose * (self._kind_of_bound() == "perfect foresight"),
        ]
