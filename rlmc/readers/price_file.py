"""The result of reading a price file, and how it prints."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rlmc.readers.dates import span, written
from rlmc.support.printed import Printed

MOST_PERIODS_SHOWN = 40  # about a screenful
_SHOWN = ["start", "end", "price", "spread", "contract"]


@dataclass(frozen=True, eq=False, repr=False)
class PriceFile(Printed):
    """The prices in a file, and how the file was understood.

    Attributes:
        prices: The prices by interval start, sorted, with no gap filled. Where a curve's contracts
            overlap, these are the prices of `periods`, and may differ from the quotes.
        step_minutes: The length of an interval; for a curve, the commonest spacing of its dates.
        unit: Such as "EUR/MWh", or "EUR" if the file gives only the currency, or None.
        timezone: The index's zone, or None if the file leaves the UTC offset unknown. The index
            is then naive or, if the file shows clock changes, in a zone with the same changes.
        notes: What was skipped, repaired, inferred or missing.
        cautions: Those notes that the user should check.
        spread: The ask less the bid, if the file has both. `prices` is then their mean.
        periods: For a curve, its delivery periods without overlaps: `start`, `end` (the first
            moment after), `price`, `spread` and the `contract` that each comes from. None for a
            series of daily or shorter intervals.
    """

    prices: pd.Series
    step_minutes: int
    unit: str | None
    timezone: str | None
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    spread: pd.Series | None = None
    periods: pd.DataFrame | None = None

    def summary(self) -> dict[str, Any]:
        """Return what `rlmc prices --json` prints. Times have a UTC offset only if it is known."""
        ends = self.prices.index[[0, -1]]
        first, last = ends if self.timezone else ends.tz_localize(None)
        only_dates = not self.timezone and self.step_minutes >= 1440 and ends.is_normalized
        summary: dict[str, Any] = {
            "column": self.prices.name,
            "unit": self.unit,
            "n": len(self.prices),
            "first": (first.date() if only_dates else first).isoformat(),
            "last": (last.date() if only_dates else last).isoformat(),
            "timezone": self.timezone,
            "step_minutes": self.step_minutes,
            "mean": float(self.prices.mean()),
            "min": float(self.prices.min()),
            "max": float(self.prices.max()),
            "notes": list(self.notes),
        }
        if self.periods is not None:
            summary["periods"] = _as_json(self.periods)
        return summary

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            (name, f"{value:.8g}" if isinstance(value, float) else str(value or "not stated"))
            for name, value in self.summary().items()
            if not isinstance(value, list)
        ]
        if self.periods is not None:
            rows += [
                ("period", _line(*row))
                for row in self.periods[_SHOWN].head(MOST_PERIODS_SHOWN).to_numpy()
            ]
            if (more := len(self.periods) - MOST_PERIODS_SHOWN) > 0:
                rows.append(("period", f"and {more:,} more, which --json lists"))
        return rows + [("note", note) for note in self.notes]


def _line(
    start: pd.Timestamp, end: pd.Timestamp, price: float, spread: float, contract: str
) -> str:
    """Write one delivery period for printing: its days, its quote and its contract's name."""
    days = span(start, end)
    quote = f"{price:.8g} ± {spread / 2:.8g}" if spread else f"{price:.8g}"
    return f"{days:<24}  {quote:<12}  {contract if contract != days else ''}".rstrip()


def _as_json(periods: pd.DataFrame) -> list[dict[str, Any]]:
    first, last = periods["start"], periods["end"] - pd.Timedelta(minutes=1)
    days = {"first": first.map(written), "last": last.map(written)}
    return pd.DataFrame(days).join(periods[["price", "spread", "contract"]]).to_dict("records")
