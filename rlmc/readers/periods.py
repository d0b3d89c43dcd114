"""Turns overlapping contracts into one curve that reprices their quotes, unless those conflict.

A frame of periods has the columns start, end (the first moment after the period), price, spread and
contract.
"""

import numpy as np
import pandas as pd

from rlmc.readers.dates import span
from rlmc.readers.request import Notes, counted, option, quoted
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import ROUNDING

# Overlaps imply a price for the rest of a longer contract. Warn if that price differs from the
# contract's quote by more than this share of the quote.
DOUBTFUL = 0.5


def without_overlaps(quotes: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return disjoint periods whose prices average to each quote over its delivery period.

    The quotes' starts and ends cut time into stretches. Each stretch begins at the price of the
    shortest quote that covers it. The prices then move as little as possible, in least squares
    weighted by days. A quote that shorter ones already determine is left out of the fit, with a
    warning if it disagrees with them.
    """
    ordered = quotes.sort_values("start", ignore_index=True)
    if (ordered["end"].to_numpy()[:-1] <= ordered["start"].to_numpy()[1:]).all():
        return ordered
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    quotes = ordered.iloc[np.argsort(ordered["end"] - ordered["start"], kind="stable")]
    prices = quotes["price"].to_numpy()
    edges = np.union1d(quotes["start"], quotes["end"])
    days = np.diff(edges) / np.timedelta64(1, "D")
    first, stop = edges.searchsorted(quotes["start"]), edges.searchsorted(quotes["end"])
    covers = sparse.lil_array((len(quotes), len(days)))  # 1 where a quote covers a stretch
    shortest = np.full(len(days), -1)  # each stretch's shortest quote, or -1 in a hole
    for number in reversed(range(len(quotes))):
        covers[number, first[number] : stop[number]] = 1.0
        shortest[first[number] : stop[number]] = number
    covers = covers.tocsr()

    def means(by_stretch: Array) -> Array:
        return covers @ (days * by_stretch) / (covers @ days)

    # Each independent quote shifts all its stretches by one amount, its Lagrange multiplier.
    initial = prices[shortest]
    independent = _not_implied_by_earlier(first, stop)
    missed = ((prices - means(initial)) * (covers @ days))[independent]
    kept = covers[independent]
    shifts = np.atleast_1d(spsolve((kept.multiply(days).tocsr() @ kept.T).tocsc(), missed))
    fitted = initial + kept.T @ shifts
    fitted = np.where(np.isclose(fitted, initial, rtol=ROUNDING, atol=0), initial, fitted)

    _note_conflicts(quotes, means(fitted), notes)
    is_quoted = shortest >= 0
    stretches = quotes.iloc[shortest].assign(start=edges[:-1], end=edges[1:], price=fitted)
    _note_implied(stretches[is_quoted], initial[is_quoted], notes)
    return stretches[is_quoted].reset_index(drop=True)


def _not_implied_by_earlier(first: Indices, stop: Indices) -> Indices:
    """Return the positions of the quotes whose prices do not follow from the quotes before them.

    The edges of the stretches are numbered, and quote k runs from edge `first[k]` to edge
    `stop[k]`. It fixes the total price between those edges, and so links them. Its price is implied
    if a chain of earlier quotes links the same two edges.
    """
    group = np.arange(stop.max() + 1)  # edges that are linked share a group
    found = []
    for number, (one, other) in enumerate(zip(first, stop, strict=True)):
        if group[one] != group[other]:
            group[group == group[other]] = group[one]
            found.append(number)
    return np.array(found)


def _note_conflicts(quotes: pd.DataFrame, implied: Array, notes: Notes) -> None:
    """Warn of each quote that differs from the average that shorter contracts imply for it."""
    for name, price, mean in zip(quotes["contract"], quotes["price"], implied, strict=True):
        if not np.isclose(mean, price, rtol=ROUNDING, atol=ROUNDING):
            notes.caution(
                f"{quoted(name)} is quoted at {price:g}, but the finer contracts that cover it "
                f"average {mean:.6g}. The finer ones are used."
            )


def _note_implied(stretches: pd.DataFrame, their_quotes: Array, notes: Notes) -> None:
    """Note how overlaps were priced, and warn of any stretch priced far from its own quote."""
    notes.note(
        "Where contracts overlap, the rest of the longer is priced so that it averages its quote."
    )
    for row, quote in zip(stretches.itertuples(), their_quotes, strict=True):
        if abs(row.price - quote) > DOUBTFUL * abs(quote):
            notes.caution(
                f"For {quoted(row.contract)} to average {quote:g}, {span(row.start, row.end)} must "
                f"cost {row.price:.6g}. Check the quotes that overlap it."
            )


def caution_about_zeros(periods: pd.DataFrame, notes: Notes) -> None:
    """Warn of the first quote of 0, since quote sheets often show 0 where there is no quote."""
    zeros = periods[periods["price"] == periods["spread"] / 2]  # the price, or the bid, is 0
    if len(zeros):
        row = zeros.iloc[0]
        notes.caution(
            f"A quote for {span(row.start, row.end)} is 0. If that stands for no quote, give "
            f"{option('missing', '0')}."
        )


def note_holes(periods: pd.DataFrame, notes: Notes) -> None:
    """Note the times between periods for which the curve has no price."""
    ends, starts = periods["end"].iloc[:-1], periods["start"].iloc[1:]
    holes = [span(end, start) for end, start in zip(ends, starts, strict=True) if end < start]
    if holes:
        more = f", and {counted(len(holes) - 3, 'later gap')}" if len(holes) > 3 else ""
        notes.note(f"No price for {', '.join(holes[:3])}{more}. Nothing was filled in.")
