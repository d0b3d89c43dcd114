"""Reads a forward curve whose rows are contracts.

Each contract has a name, or a start and an end, or a start and a kind such as "Month".
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers import selection, words
from rlmc.readers.date_grammar import DAY, HOUR
from rlmc.readers.date_order import date_order
from rlmc.readers.dates import span
from rlmc.readers.deliveries import (
    DAYS_OF,
    MONTHS_OF,
    Delivery,
    delivery_of,
    is_a_spread,
    names_a_contract,
    of_kind,
    with_days,
)
from rlmc.readers.numbers import is_number
from rlmc.readers.periods import without_overlaps
from rlmc.readers.request import Request, counted, listed, option, quoted
from rlmc.readers.roles import ColumnRoles, is_end
from rlmc.readers.stamps import is_date, number_as_date, read_stamps
from rlmc.readers.table import Column, PriceTable
from rlmc.support.arrays import Array

ONE_DAY = pd.Timedelta(days=1)


class ContractCurve(NamedTuple):
    """The delivery periods of a table of contracts, and the columns that gave their prices."""

    periods: pd.DataFrame  # without overlaps, in the columns that `rlmc.readers.periods` lists
    columns: list[Column]  # the price, or the bid and the ask
    unit: str | None


def read_contracts(whole: PriceTable, request: Request) -> ContractCurve | None:
    """Read the table as contracts, or return None if its rows are a series of dates or times."""
    rows = selection.wanted_rows(whole, request)
    table = whole.take(rows)
    dates = [column for column in table.columns if _has_dates(column)]
    names = None
    periods = None if request.time else _from_starts_and_ends(table, dates, request)
    if periods is None:
        names = _column_of_names(table, dates, request)
        periods = (
            _from_names(table, names, request) if names else _from_kinds(table, dates, request)
        )
    if periods is None:
        return None
    dating = [c for c in table.columns if c in dates or c is names or c.mostly(names_a_contract)]
    roles = ColumnRoles(dates=dating, times=[], not_prices=dating)
    columns = selection.quote_columns(table, roles, request)
    quotes = periods.assign(**_prices_and_spreads(whole, table, rows, columns, request))
    quotes = _usable_quotes(table, quotes, names, request)
    _caution_about_mixed_rows(table.take(quotes.index.to_numpy()), dates, request)
    unit = selection.unit_of(table, columns[0])
    return ContractCurve(without_overlaps(quotes, request), columns, unit)


def _has_dates(column: Column) -> bool:
    """Whether a column holds dates: written out, or as numbers under a name about time."""
    if column.mostly(names_a_contract):
        return False
    is_named = words.about_time(column.name) or words.END(column.name) or words.EXPIRY(column.name)
    return column.mostly(is_date) or (is_named and column.mostly(number_as_date))


def _column_of_names(table: PriceTable, dates: list[Column], request: Request) -> Column | None:
    """Return the column that names the contracts, or None. Refuse several that disagree."""

    def has_names(column: Column) -> bool:
        """Allow dates among the names, since a spreadsheet turns Apr-27 into a date."""
        return any(map(names_a_contract, column.sample)) and column.mostly(
            lambda cell: names_a_contract(cell) or is_date(cell) or number_as_date(cell)
        )

    found = [column for column in table.columns if has_names(column)]
    if request.time is not None:
        found = [column for column in found if column in table.matching(request.time)]
    else:
        found = [column for column in found if not _only_describes(column, dates)]
        found = [column for column in found if not words.EXPIRY(column.name)] or found
    starts = [[d.start if d else None for d in map(delivery_of, c.cells)] for c in found]
    for other in starts[1:]:
        if any(a and b and a != b for a, b in zip(starts[0], other, strict=True)):
            raise ValueError(
                f"Several columns could name the contract. Give {option('time')} one of "
                f"{listed(column.name for column in found)}."
            )
    return found[0] if found else None


def _only_describes(names: Column, dates: list[Column]) -> bool:
    """Whether a column that looks like contract names only describes the rows of a series.

    Examples are the month beside each day's date, and H01 to H24 beside each hour's price.
    """
    are_short = all(re.fullmatch(r"[a-zA-Z]\d\d", cell) for cell in names.sample)
    if are_short and len({cell[0] for cell in names.sample}) == 1:
        return not words.DELIVERY(names.name)
    distinct = len(pd.unique(names.cells))
    for column in dates:
        pairs = pd.DataFrame({"date": column.cells, "name": names.cells}).drop_duplicates()
        if column is not names and pairs["date"].is_unique and len(pairs) > distinct:
            return True
    return False


def _moments(table: PriceTable, columns: list[Column], request: Request) -> list[pd.Series]:
    """Return each column's wall-clock dates and times, with NaT where a cell is unreadable."""
    cells = np.concatenate([column.cells for column in columns])
    cells = np.array([number_as_date(cell) or cell for cell in cells], dtype=object)
    order = date_order(
        cells, columns[0].title, False, lambda row: table.place(row % len(table.lines)), request
    )
    stamps = read_stamps(cells, order)
    moments = pd.to_datetime(stamps["day"] + stamps["time"].fillna(0), unit="s").dt.as_unit("ns")
    return [pd.Series(part) for part in np.split(moments.to_numpy(), len(columns))]


def _from_starts_and_ends(
    table: PriceTable, dates: list[Column], request: Request
) -> pd.DataFrame | None:
    """Return each row's start, end and contract name, from columns of starts and ends.

    Returns None if the table lacks either column, or if its rows are a series of days or shorter
    intervals. Days with weekend contracts among them do count as contracts.
    """
    months = [column for column in table.columns if column.mostly(names_a_contract)]
    dates = [c for c in dates + months if not words.EXPIRY(c.name) and not words.TRADED(c.name)]
    starts = [c for c in dates if words.START(c.title) or words.FIRST(c.name)]
    ends = [c for c in dates if is_end(c) or words.LAST(c.name)]
    if not (starts and ends) or _is_intraday(starts[0]):
        return None
    if starts[0] in months and ends[0] in months:
        strips = starts[0].cells + " to " + ends[0].cells
        names = np.where(starts[0].cells == ends[0].cells, starts[0].cells, strips)
        return _as_frame([delivery_of(name) for name in names], names)
    start, end = _moments(table, [starts[0], ends[0]], request)
    has_hour = (end != end.dt.normalize()).any()  # an end such as 06:00 or 23:59 is exact
    are_days = not (end - start).max() > ONE_DAY + pd.Timedelta(hours=1)
    has_weekends = (end - start == ONE_DAY).any() and (start[end > start].dt.day_of_week == 5).all()
    if are_days and (has_hour or not has_weekends):
        return None
    start, end = start.dt.round("D"), end.dt.round("D")
    if not has_hour and _includes_last_day(start, end, quoted(ends[0].name), request):
        end += ONE_DAY
    if (backwards := end <= start).any():
        place = table.place(int(backwards.argmax()))
        raise ValueError(f"The contract on {place} ends before it starts. Correct it.")
    # A row with an unreadable date is named by its own text, for the message that will cite it.
    own_texts = starts[0].cells + " " + ends[0].cells
    texts = [span(a, b) if a < b else own for a, b, own in zip(start, end, own_texts, strict=True)]
    return pd.DataFrame({"start": start, "end": end, "contract": texts})


def _is_intraday(column: Column) -> bool:
    """Whether a column of starts has more times of day than a column of gas days would.

    In UTC, gas days begin at two times that are an hour apart: one in summer and one in winter.
    """
    cells = np.array(column.sample, dtype=object)
    times = read_stamps(cells)["time"].dropna() % DAY
    if times.nunique() == 2:
        return np.ptp(times) not in (HOUR, DAY - HOUR)
    return times.nunique() > 2


def _includes_last_day(start: pd.Series, end: pd.Series, name: str, request: Request) -> bool:
    """Whether the `end` dates are the last days of delivery, and not the days after.

    They are last days if any period starts and ends on one date. Otherwise each reading is scored
    by how many periods then stop just before another's start or the first of a month. A tie goes to
    last days, with a note.
    """
    after = end + ONE_DAY
    if (end == start).any():
        return True
    inclusive = (after.isin(start) | (after.dt.day == 1)).sum()
    exclusive = (end.isin(start) | (end.dt.day == 1)).sum()
    if inclusive == exclusive:
        request.note(f"The dates in {name} are taken to be the last days of delivery.")
    return bool(inclusive >= exclusive)


def _from_names(table: PriceTable, names: Column, request: Request) -> pd.DataFrame:
    """Read the delivery periods from a column of names, some of which may be dates."""
    found = [_as_delivery(cell) for cell in names.cells]
    if len(products := {each.product for each in found if each} - {""}) > 1:
        raise ValueError(
            f"Column {quoted(names.name)} has several products: {listed(sorted(products))}. Keep "
            f"the rows of one, with {option('where')} if another column names it."
        )
    cells = np.where([each is None for each in found], names.cells, "").astype(object)
    (days,) = _moments(table, [Column(names.name, cells)], request)
    found = with_days(found, [None if pd.isna(day) else day for day in days.dt.normalize()])
    return _as_frame(found, names.cells)


def _from_kinds(table: PriceTable, dates: list[Column], request: Request) -> pd.DataFrame | None:
    """Read the delivery periods from first days beside a column of "Month", "Quarter" and so on.

    Returns None if the table has no such columns.
    """
    starts = [c for c in dates if not words.EXPIRY(c.name) and not words.TRADED(c.name)]
    if len(starts) != 1:
        return None
    for column in table.columns:
        kinds = [cell.lower() for cell in pd.unique(column.cells)]
        if len(kinds) > 1 and set(kinds) <= {*DAYS_OF, *MONTHS_OF}:
            (days,) = _moments(table, starts, request)
            pairs = zip(column.cells, days.dt.round("D"), strict=True)
            found = [None if pd.isna(day) else of_kind(kind.lower(), day) for kind, day in pairs]
            return _as_frame(found, column.cells + " " + starts[0].cells)
    return None


def _as_frame(found: list[Delivery | None], names: Array) -> pd.DataFrame:
    start = pd.to_datetime([each.start if each else None for each in found]).as_unit("ns")
    end = pd.to_datetime([each.end if each else None for each in found]).as_unit("ns")
    return pd.DataFrame({"start": start, "end": end, "contract": names})


def _as_delivery(cell: str) -> Delivery | None:
    """Read a cell in a column of contract names, where a bare 2028 is that calendar year."""
    return delivery_of(f"cal {cell}" if re.fullmatch(r"(19|20)\d\d", cell) else cell)


def _prices_and_spreads(
    whole: PriceTable, table: PriceTable, rows: Array, columns: list[Column], request: Request
) -> dict[str, object]:
    """Return the contracts' mid prices and bid-ask spreads, under the keys "price" and "spread".

    `table` holds the chosen `rows` of the `whole` table. With one price column, the spreads are 0.
    """
    sides = []
    for column in columns:
        # Read the whole column, since all its rows are evidence of the decimal mark.
        (own,) = (other for other in whole.columns if other.name == column.name)
        values, mistyped = (part[rows] for part in selection.read_values(whole, own, request))
        selection.check_values(table, column.cells, values, mistyped, request)
        sides.append(values)
    bid, ask = sides[0], sides[-1]
    if (crossed := bid > ask).any():
        place = table.place(int(crossed.argmax()))
        raise ValueError(f"On {place} the bid is above the ask. Correct them.")
    return {"price": (bid + ask) / 2, "spread": ask - bid}


def _caution_about_mixed_rows(table: PriceTable, dates: list[Column], request: Request) -> None:
    """Warn if the contracts come from several trading days or several places.

    Two prices for one delivery period have been refused already. This catches a mixture in which
    every period has only one price.
    """
    traded = {c.name for c in dates if words.TRADED(c.name) and not words.LAST(c.name)}
    for column in table.columns:
        is_place = words.LOCATION(column.name) and not column.mostly(is_number)
        values = [cell for cell in pd.unique(column.cells) if cell]
        is_shared = len(values) < len(column.cells)  # expiry dates differ in every row
        if len(values) > 1 and (is_place or (column.name in traded and is_shared)):
            request.caution(
                f"The contracts have several values of {quoted(column.name)}: {listed(values, 5)}; "
                f"{option('where')} picks one."
            )


def _usable_quotes(
    table: PriceTable, quotes: pd.DataFrame, names: Column | None, request: Request
) -> pd.DataFrame:
    """Return the quotes that have both a delivery period and a price, with each period once.

    Spreads between contracts and names without a date are skipped. An unreadable name with digits
    is refused, and so are two prices for one period.
    """
    priced = quotes.dropna(subset="price")
    spreads = priced[[is_a_spread(name) for name in priced["contract"]]] if len(priced) else priced
    if len(spreads):
        request.note(f"Skipped the spreads between contracts: {listed(spreads['contract'], 3)}.")
    priced = priced.drop(spreads.index)
    unread = priced[priced["start"].isna() | priced["end"].isna()]
    for row, name in unread["contract"].items():
        if re.search(r"\d", name) and not words.SUMMARY(name):
            raise ValueError(
                f"The contract {quoted(name)} on {table.place(row)} cannot be read. Name it as "
                "Apr-27, Q3-27, Win-27, Cal-28 or NGJ27, or write 2027-04-12 to 2027-04-30."
            )
    if len(unread):
        request.caution(
            f"Skipped {counted(len(unread), 'row')} whose delivery is not dated, first "
            f"{quoted(unread['contract'].iloc[0])} on {table.place(unread.index[0])}."
        )
    priced = priced.drop(unread.index)
    if priced.empty:
        raise ValueError("No row has both a contract and a price.")
    keyed = pd.DataFrame(
        {"time": priced.groupby(["start", "end"]).ngroup(), "price": priced["price"]}
    )
    if clash := selection.find_clash(table, [names.name] if names else [], keyed):
        remedy = clash.remedy or "Remove one row."
        raise ValueError(f"Prices differ for the same delivery, {clash.places}. {remedy}")
    return priced.drop_duplicates(["start", "end"])
