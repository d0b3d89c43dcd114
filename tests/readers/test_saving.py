"""However a table is saved, it reads as the prices that went into it."""

import csv
import datetime as dt
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlmc.market import read_prices
from tests.files import DATA
from tests.marks import NO_WARNINGS

pytestmark = NO_WARNINGS

HOURS = pd.date_range("2024-01-31", periods=48, freq="h")
PRICES = [round(n * 37.125 - 300, 3) for n in range(48)]
ROWS = [f"{time:%Y-%m-%d %H:%M},{price}" for time, price in zip(HOURS, PRICES, strict=True)]
PLAIN = "\n".join(["time,price", *ROWS, ""])


def assert_plain(found):
    assert found.prices.to_dict() == dict(zip(HOURS, PRICES, strict=True))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "prices"


@settings(max_examples=120)
@given(
    cents=st.lists(st.integers(-200_000, 2_000_000), min_size=3, max_size=40),
    first=st.datetimes(dt.datetime(2001, 1, 1), dt.datetime(2030, 1, 1)),
    minutes=st.sampled_from([5, 15, 30, 60, 1440]),
    form=st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S",
            "%Y/%m/%d|%H:%M",
            "%d.%m.%Y %H:%M",
            "%d-%b-%y %I:%M %p",
            "%b %d, %Y|%I:%M %p",
            "%A, %d %B %Y %H:%M",
            "%Y%m%d%H%M",
        ]
    ),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [("", "."), (",", "."), ("", ","), (".", ","), ("\u202f", ","), ("'", ".")]
    ),
    negative=st.sampled_from(["-{}", "−{}", "({})", "{}-", "-€{}"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Prices"], []], [["Exported", "2031-01-05"], ["Rows", "12"]]]),
    row_order=st.sampled_from([1, -1]),
    column_order=st.sampled_from([1, -1]),
)
def test_round_trip(
    tmp_path_factory,
    cents,
    first,
    minutes,
    form,
    separator,
    marks,
    negative,
    encoding,
    newline,
    quoting,
    title,
    row_order,
    column_order,
):
    step = f"{minutes}min"
    times = pd.date_range(pd.Timestamp(first).floor(step), periods=len(cents), freq=step)
    swap = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [
        [
            *time.strftime(form).split("|"),
            (negative if cent < 0 else "{}").format(f"{abs(cent) / 100:,.2f}".translate(swap)),
        ]
        for time, cent in zip(times, cents, strict=True)
    ]
    header = [*["Date", "Time"][: len(rows[0]) - 1], "Price [€/MWh]"]
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator=newline, quoting=quoting)
    writer.writerows(title + [row[::column_order] for row in [header, *rows[::row_order]]])
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    path.write_bytes(text.getvalue().encode(encoding))

    found = read_prices(path, labels="start")
    assert found.prices.to_dict() == dict(zip(times, np.array(cents) / 100, strict=True))
    assert (found.step_minutes, found.unit) == (minutes, "EUR/MWh")


@given(
    zone=st.sampled_from(["Europe/Lisbon", "America/Denver", "Australia/Sydney", "America/Havana"]),
    year=st.integers(2013, 2030),
    random=st.randoms(),
)
@settings(max_examples=8)
def test_a_shuffled_year_with_offsets_keeps_its_instants(tmp_path_factory, zone, year, random):
    times = pd.date_range(f"{year}-01-01", periods=730, freq="12h", tz=zone)
    rows = [f"{time.isoformat()},{n}" for n, time in enumerate(times)]
    np.random.default_rng(random.randrange(100)).shuffle(rows)
    path = tmp_path_factory.getbasetemp() / "shuffled.csv"
    path.write_text("\n".join(["start,price", *rows]))
    found = read_prices(path).prices.tz_convert("UTC")
    assert found.to_dict() == dict(zip(times.tz_convert("UTC"), range(730), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "sep=,\n" + PLAIN,
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace("price\n", "price\n,EUR/MWh\n"),
        PLAIN.replace("\n", ",\n") + ",,\n,,\n",
        PLAIN.replace(",", " , ").replace("\n", "\n  \n"),
        PLAIN.replace(" ", "T").replace(",", "   "),
        PLAIN + "Total 2024,1234.5\nSource: an exchange (2024)\n",
        PLAIN + PLAIN,
        "\n".join([",time,price", *(f"{n},{row}" for n, row in enumerate(ROWS))]),
        "\n".join(["time,price,note", *(f'{row},"two\nlines"' for row in ROWS)]),
        PLAIN.translate(str.maketrans("0123456789", "０１２３４５６７８９")),
        PLAIN.replace("01:00,", "00:59:59.999,"),
    ],
    ids=range(12),
)
def test_untidy_text(path, text):
    path.write_text(text, encoding="utf-8")
    assert_plain(read_prices(path))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Preis Österreich [€/MWh]", "cp1252"), ("Цена электроэнергии", "cp1251"), ("Łódź", "cp1250")],
)
def test_code_pages(path, name, encoding):
    path.write_text(PLAIN.replace("price", name), encoding=encoding)
    assert_plain(read_prices(path))
    assert read_prices(path, column=name).prices.name == name
    assert read_prices(path, encoding=encoding).prices.name == name


def test_archives(path):
    path.write_bytes(gzip.compress(PLAIN.encode()))
    assert_plain(read_prices(path))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/prices.csv", PLAIN)
    assert_plain(read_prices(path))


@pytest.mark.parametrize("mark", ["", "-", "n/e", "NaN", "#DIV/0!", "inf", "-9999.0"])
def test_placeholders_leave_a_gap(path, mark):
    path.write_text(PLAIN.replace(f",{PRICES[3]}\n", f",{mark}\n"))
    found = read_prices(path, missing="-9999")
    assert found.prices.index.tolist() == HOURS.delete(3).tolist()
    assert "1 row without a price" in found.notes[1] and "line 5" in found.notes[1]


def test_a_line_that_is_cut_short_gives_no_price(path):
    path.write_text(PLAIN.replace("\n", ",EUR\n") + "2024-02-02 00:00,14")
    found = read_prices(path)
    assert_plain(found)
    assert "line 50" in found.notes[0]


def test_an_old_excel_workbook():
    found = read_prices(DATA / "prices" / "curve.xls")
    months = pd.date_range("2025-04", periods=3, freq="MS")
    assert found.prices.to_dict() == dict(zip(months, [31.125, 32.5, 34], strict=True))


def test_group_names_tell_equal_columns_apart(path):
    rows = [f"{row},5,9.5,5" for row in ROWS]
    path.write_text("\n".join([",North,,South,", "Time,Price,Volume,Price,Volume", *rows]))
    assert_plain(read_prices(path, column="north price"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me: prices by month"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["Time"], lambda t: [t]),
        (["Time"], lambda t: [(t - pd.Timestamp("1899-12-30")) / dt.timedelta(1)]),
        (["Date", "Time"], lambda t: [t.date(), t.time()]),
        (["Date", "Hour ending"], lambda t: [t.date(), dt.timedelta(hours=t.hour + 1)]),
        (["Date", "Hour"], lambda t: [None if t.hour else t.date(), t.hour + 1]),
    ],
)
def test_a_workbook_of_monthly_sheets(path, header, cells):
    rows = [[*cells(time), price] for time, price in zip(HOURS, PRICES, strict=True)]
    rows[8][-1] = "-3,00"  # typed as text, among numbers that look like thousands
    header = [*header, "Price"]
    february = [row[::-1] for row in [header, *rows[24:]]]
    assert_plain(
        read_prices(workbook(path, Jan=[["January"], [], header, *rows[:24]], Feb=february))
    )
    assert len(read_prices(path, sheet="feb").prices) == 24


def test_sheets_that_disagree_are_listed(path):
    rows = [["Time", "Price"], *map(list, zip(HOURS, PRICES, strict=True))]
    workbook(path, North=rows, South=[rows[0], [HOURS[0], 1]])
    with pytest.raises(ValueError, match="row 2 of sheet 'South'.*--sheet.*'North', 'South'"):
        read_prices(path)
    workbook(path, North=rows, Load=[["Time", "MW"], [HOURS[0], 1]])
    with pytest.raises(ValueError, match="different tables.*--sheet.*'North', 'Load'"):
        read_prices(path)
    assert_plain(read_prices(path, column="Price"))
