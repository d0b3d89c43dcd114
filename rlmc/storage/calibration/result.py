"""The result of a calibration: the estimated factors, with diagnostics of the fit."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rlmc.readers.dates import written
from rlmc.storage.calibration.likelihood import FactorFit, FactorParameters
from rlmc.storage.reports import CsvTable, write_report
from rlmc.support.arrays import Array
from rlmc.support.printed import Printed
from rlmc.support.warnings import AccuracyWarning
from rlmc.valuation.results import plus_minus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The observed price changes are compared with the model's over these lags, in days.
LAGS = (1, 2, 4, 7, 14, 28, 56, 91, 182, 364, 728)
# A lag longer than this share of the history is left out, as it has too few independent changes.
LONGEST_LAG = 0.2
# A warning is given if, at any lag, the two standard deviations differ by more than this factor.
MOST_MISMATCH = 1.5
# A warning is given if the innovations' kurtosis exceeds this. A normal distribution's is 3.
MOST_KURTOSIS = 10.0
# A warning is given if the reversion's standard error exceeds this share of its estimate.
MOST_REVERSION_STDERR = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Printed):
    """The two price factors that fit a spot history, with diagnostics.

    Attributes:
        model: "lognormal" or "additive".
        estimates: the `reversion`, `volatility` and `long_term_volatility`, all yearly.
        errors: the standard errors of those estimates.
        history: for each date, the `price`, its `long_term` level without the short-term factor,
            and the `surprise`, which is the Kalman filter's standardised innovation.
        changes: for each lag in days, the standard deviation of the changes over that lag, as
            `observed` and in the `model`. The trend and the seasonality are removed first.
        notes: how the prices were interpreted.
        warnings: the reasons, if any, to doubt the estimates.
    """

    model: str
    estimates: FactorParameters
    errors: FactorParameters
    history: pd.DataFrame
    changes: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, model: str, prices: pd.Series, y: Array, fitted: FactorFit, notes: list[str]
    ) -> Calibration:
        """Build the result of a fit, and issue a warning for each reason to doubt it.

        `y` is what was fitted: the logarithms of `prices`, or the prices themselves if additive.
        """
        filtered = fitted.filtered
        level = y - filtered.short_term
        columns = {
            "price": prices.to_numpy(),
            "long_term": np.exp(level) if model == "lognormal" else level,
            "surprise": np.append(np.nan, filtered.innovations / np.sqrt(filtered.variances)),
        }
        history = pd.DataFrame(columns, prices.index.rename("date"))
        residuals = pd.Series(y - filtered.deterministic, prices.index)
        changes = _changes_by_lag(residuals, fitted.estimates)
        found = cls(model, fitted.estimates, fitted.stderrs, history, changes, tuple(notes))
        texts = tuple(found._diagnose())
        for text in texts:
            warnings.warn(text, AccuracyWarning, stacklevel=4)
        return replace(found, warnings=texts)

    @property
    def factors(self) -> list[dict[str, float]]:
        """The estimates to four significant digits, in the form of a case's `price.factors`."""
        reversion, short, long = (float(f"{estimate:.4g}") for estimate in self.estimates)
        return [{"reversion": reversion, "volatility": short}, {"reversion": 0, "volatility": long}]

    def lines_for_a_case(self) -> str:
        """Return the YAML lines to paste under `price:` in a case file."""
        rows = [
            f"    - {{reversion: {f['reversion']:g}, volatility: {f['volatility']:g}}}"
            for f in self.factors
        ]
        return "\n".join([f"  model: {self.model}", "  factors:", *rows])

    def summary(self) -> dict[str, Any]:
        """Return the numbers that `rlmc calibrate --json` prints."""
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
        """Plot the prices, the size of their changes by lag, and a Q-Q plot of the innovations."""
        from rlmc.storage.calibration.plots import diagnostics

        return diagnostics(self.history, self.changes, self.model == "lognormal")

    def save(self, folder: str | PathLike[str]) -> None:
        """Write summary.json, history.csv, changes.csv and diagnostics.png."""
        tables = {
            "history": CsvTable(self.history, digits=6),
            "changes": CsvTable(self.changes, digits=4),
        }
        write_report(folder, self.summary(), tables, {"diagnostics": self.plot()})

    @property
    def _half_life(self) -> float:
        """The half-life of the short-term factor, in days."""
        return float(365 * np.log(2) / self.estimates.reversion)

    def _diagnose(self) -> Iterator[str]:
        """Yield a warning for each sign that the estimates are unreliable."""
        apart = (self.history.index[1:] - self.history.index[:-1]).median().days
        if self.errors.reversion > MOST_REVERSION_STDERR * self.estimates.reversion:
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
        innovations = self.history["surprise"].dropna()
        kurtosis = np.mean(innovations**4) / np.mean(innovations**2) ** 2
        if kurtosis > MOST_KURTOSIS:
            yield (
                f"The innovations have heavy tails (kurtosis {kurtosis:.0f}, against 3 for a "
                f"normal distribution), with the largest on {written(innovations.abs().idxmax())}. "
                "A few spikes therefore decide the estimates. Try other dates with --from and "
                "--to, to see how much the estimates change."
            )
        ratio = self.changes["model"] / self.changes["observed"]
        mismatch = np.abs(np.log(ratio))
        if len(mismatch) and mismatch.max() > np.log(MOST_MISMATCH):
            days = mismatch.idxmax()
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


def _changes_by_lag(residuals: pd.Series, parameters: FactorParameters) -> pd.DataFrame:
    """Return `Calibration.changes`, from the history less its trend and its seasonality."""
    daily = residuals.asfreq("D")
    lags = np.array([lag for lag in LAGS if lag <= LONGEST_LAG * len(daily)])
    columns = {
        "observed": [np.sqrt((daily.diff(lag) ** 2).mean()) for lag in lags],
        "model": np.sqrt(parameters.variance_of_change(lags / 365)),
    }
    return pd.DataFrame(columns, pd.Index(lags, name="days")).dropna()
