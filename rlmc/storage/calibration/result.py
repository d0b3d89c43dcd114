"""Estimated factors, with the checks of their fit."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rlmc.readers.dates import written
from rlmc.storage.calibration.likelihood import Factors, Fitted
from rlmc.storage.reports import CsvTable, write_report
from rlmc.support.arrays import Array
from rlmc.support.printed import Printed
from rlmc.support.warnings import AccuracyWarning
from rlmc.valuation.results import plus_minus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Changes are compared with the model's over so many days, up to this share of the history.
LAGS, LONGEST_LAG = (1, 2, 4, 7, 14, 28, 56, 91, 182, 364, 728), 0.2
# The fit is doubted if their deviations differ by this factor, or the surprises have this kurtosis,
# or the reversion's error is this share of it.
MISFIT, HEAVY_TAILS, VAGUE = 1.5, 10.0, 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Printed):
    """Attributes:
    estimates, errors: the `reversion`, `volatility` and `long_term_volatility`, all yearly.
    history: by date, the `price`, its `long_term` level, and the `surprise` in deviations.
    changes: by days apart, the deviation of changes `observed` and in the `model`.
    """

    model: str
    estimates: Factors
    errors: Factors
    history: pd.DataFrame
    changes: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, model: str, prices: pd.Series, y: Array, fitted: Fitted, notes: list[str]
    ) -> Calibration:
        surprises, variances, short_term, usual, _ = fitted.filtered
        level = y - short_term
        columns = {
            "price": prices.to_numpy(),
            "long_term": np.exp(level) if model == "lognormal" else level,
            "surprise": np.append(np.nan, surprises / np.sqrt(variances)),
        }
        history = pd.DataFrame(columns, prices.index.rename("date"))
        changes = _changes(pd.Series(y - usual, prices.index), fitted.factors)
        found = cls(model, fitted.factors, fitted.errors, history, changes, tuple(notes))
        for text in (doubts := tuple(found._doubts())):
            warnings.warn(text, AccuracyWarning, stacklevel=4)
        return replace(found, warnings=doubts)

    @property
    def factors(self) -> list[dict[str, float]]:
        """As a case's `price.factors`."""
        reversion, short, long = (float(f"{estimate:.4g}") for estimate in self.estimates)
        return [{"reversion": reversion, "volatility": short}, {"reversion": 0, "volatility": long}]

    def lines_for_a_case(self) -> str:
        rows = [
            f"    - {{reversion: {f['reversion']:g}, volatility: {f['volatility']:g}}}"
            for f in self.factors
        ]
        return "\n".join([f"  model: {self.model}", "  factors:", *rows])

    def summary(self) -> dict[str, Any]:
        """The numbers, as `rlmc calibrate --json` prints them."""
        return {
            "model": self.model,
            "factors": self.factors,
            "estimates": self.estimates._asdict(),
            "stderr": self.errors._asdict(),
            "half_life_days": self._half_life,
            "n": len(self.history),
            "first": written(self.history.index[0]),
            "last": written(self.history.index[-1]),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def plot(self) -> Figure:
        """The history, and whether the model has its changes' sizes and its surprises' tails."""
        from rlmc.storage.calibration.plots import diagnostics

        return diagnostics(self.history, self.changes, self.model == "lognormal")

    def save(self, folder: str | PathLike[str]) -> None:
        """Write summary.json, history.csv, changes.csv and diagnostics.png."""
        import matplotlib.pyplot as plt

        plt.close(figure := self.plot())
        tables = {
            "history": CsvTable(self.history, digits=6),
            "changes": CsvTable(self.changes, digits=4),
        }
        write_report(folder, self.summary(), tables, {"diagnostics": figure})

    @property
    def _half_life(self) -> float:
        return float(365 * np.log(2) / self.estimates.reversion)

    def _doubts(self) -> Iterator[str]:
        apart = (self.history.index[1:] - self.history.index[:-1]).median().days
        if self.errors.reversion > VAGUE * self.estimates.reversion:
            yield "These prices hardly show the reversion. Use a longer history, or daily prices."
        elif self._half_life < apart:
            yield (
                f"The half-life is shorter than the {apart} day(s) between prices, so the "
                "short-term factor may be noise in the quotes. Check the prices for errors."
            )
        if apart > 1:
            yield (
                f"The prices are {apart} days apart. If each is an average, the reversion and the "
                "volatility come out too low. Use daily prices."
            )
        surprises = self.history["surprise"].dropna()
        if (kurtosis := np.mean(surprises**4) / np.mean(surprises**2) ** 2) > HEAVY_TAILS:
            yield (
                f"The surprises have heavy tails (kurtosis {kurtosis:.0f}, against 3), the largest "
                f"on {written(surprises.abs().idxmax())}. A few spikes then set the estimates; see "
                "how other dates change them, with --from and --to."
            )
        ratio = self.changes["model"] / self.changes["observed"]
        if len(ratio) and np.abs(np.log(ratio)).max() > np.log(MISFIT):
            days = np.abs(np.log(ratio)).idxmax()
            yield (
                f"Over {days} days the model's prices move {ratio[days]:.1f} times as far as the "
                "history's. Take the long-term volatility from forwards or options if you can."
            )

    def _rows(self) -> list[tuple[str, str]]:
        found = self.summary()
        reversion, short, long = map(plus_minus, self.estimates, self.errors)
        return [
            ("prices", f"{found['n']:,}, from {found['first']} to {found['last']}"),
            ("reversion", f"{reversion} a year, a half-life of {self._half_life:.3g} days"),
            ("volatility", short),
            ("long-term volatility", long),
            *(("note", text) for text in self.notes),
            *(("warning", text) for text in self.warnings),
        ]


def _changes(unusual: pd.Series, factors: Factors) -> pd.DataFrame:
    daily = unusual.asfreq("D")
    lags = np.array([lag for lag in LAGS if lag <= LONGEST_LAG * len(daily)])
    columns = {
        "observed": [np.sqrt((daily.diff(lag) ** 2).mean()) for lag in lags],
        "model": np.sqrt(factors.variance_of_change(lags / 365)),
    }
    return pd.DataFrame(columns, pd.Index(lags, name="days")).dropna()
