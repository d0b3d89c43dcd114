"""Delivery periods that may overlap, made into ones that do not and that reprice every quote.

Periods are frames with the columns start, end (the first moment after), price, spread and contract.
"""

import numpy as np
import pandas as pd

from rlmc.readers.dates import span
from rlmc.readers.request import Notes, option, quoted
from rlmc.support.arrays import Array, Indices

# Prices that differ by less than this share agree.
AGREE = 1e-9
# A price implied for the rest of a contract is doubtful if it is this share of its quote away.
DOUBTFUL = 0.5


def without_overlaps(quotes: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Each stretch starts from its finest quote, and moves the least that reprices them all."""
    ordered = quotes.sort_values("start", ignore_index=True)
    if (ordered["end"].to_numpy()[:-1] <= ordered["start"].to_numpy()[1:]).all():
        return ordered
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    quotes = ordered.iloc[np.argsort(ordered["end"] - ordered["start"], kind="stable")]
    cuts = np.union1d(quotes["start"], quotes["end"])
    first, stop = cuts.searchsorted(quotes["start"]), cuts.searchsorted(quotes["end"])
    days, prices = np.diff(cuts) / np.timedelta64(1, "D"), quotes["price"].to_numpy()
    covers, finest = sparse.lil_array((len(quotes), len(days))), np.full(len(days), -1)
    for number in reversed(range(len(quotes))):
        covers[number, first[number] : stop[number]] = 1.0
        finest[first[number] : stop[number]] = number
    covers = covers.tocsr()

    def means(by_stretch: Array) -> Array:
        return covers @ (days * by_stretch) / (covers @ days)

    binding = _not_implied_by_earlier(first, stop)
    missed = ((prices - means(prices[finest])) * (covers @ days))[binding]
    kept = covers[binding]
    shifts = np.atleast_1d(spsolve((kept.multiply(days).tocsr() @ kept.T).tocsc(), missed))
    flat = prices[finest] + kept.T @ shifts
    flat = np.where(np.isclose(flat, prices[finest], rtol=AGREE, atol=0), prices[finest], flat)

    _note_conflicts(quotes, means(flat), notes)
    stretches = quotes.iloc[finest].assign(start=cuts[:-1], end=cuts[1:], price=flat)
    _note_implied(stretches[finest >= 0], prices[finest[finest >= 0]], notes)
    return stretches[finest >= 0].reset_index(drop=True)


def _not_implied_by_earlier(first: Indices, stop: Indices) -> Indices:
    """A quote links two cuts. Earlier ones imply its price if they link those already."""
    group, found = np.arange(stop.max() + 1), []
    for number, (one, other) in enumerate(zip(first, stop, strict=True)):
        if group[one] != group[other]:
            group[group == group[other]] = group[one]
            found.append(number)
    return np.array(found)


def _note_conflicts(quotes: pd.DataFrame, implied: Array, notes: Notes) -> None:
    for name, price, mean in zip(quotes["contract"], quotes["price"], implied, strict=True):
        if not np.isclose(mean, price, rtol=AGREE, atol=AGREE):
            notes.caution(
                f"{quoted(name)} is quoted at {price:g}, but the finer contracts that cover it "
                f"average {mean:.6g}. The finer ones are used."
            )


def _note_implied(stretches: pd.DataFrame, their_quotes: Array, notes: Notes) -> None:
    notes.note(
        "Where contracts overlap, the rest of the longer is priced so that it averages its quote."
    )
    for row, quote in zip(stretches.itertuples(), their_quotes, strict=True):
        if abs(row.price - quote) > DOUBTFUL * abs(quote):
            notes.caution(
                f"For {quoted(row.contract)} to average {quote:g}, {span(row.start, row.end)} must "
                f"cost {row.price:.6g}. Check the quotes that overlap it."
            )


def doubt_zeros(periods: pd.DataFrame, notes: Notes) -> None:
    """Quote sheets show 0 where there is no quote."""
    for row in periods[periods["price"] == periods["spread"] / 2].head(1).itertuples():
        notes.caution(
            f"A quote for {span(row.start, row.end)} is 0. If that stands for no quote, give "
            f"{option('missing', '0')}."
        )


def note_holes(periods: pd.DataFrame, notes: Notes) -> None:
    ends, starts = periods["end"].iloc[:-1], periods["start"].iloc[1:]
    holes = [span(end, start) for end, start in zip(ends, starts, strict=True) if end < start]
    if holes:
        more = f", and {len(holes) - 3} later gap(s)" * (len(holes) > 3)
        notes.note(f"No price for {', '.join(holes[:3])}{more}. Nothing was filled in.")
