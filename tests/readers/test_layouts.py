"""Files laid out as markets publish them. The prices are invented, and the times are pandas'."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from rlmc.market import read_prices
from tests.marks import NO_WARNINGS

pytestmark = NO_WARNINGS

BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
CHANGES = {BERLIN: ["2024-03-30", "2024-10-26"], CHICAGO: ["2024-03-09", "2024-11-02"]}


def truth(zone=BERLIN, minutes=60, days=None, length=3):
    """Whole days around both clock changes, with a different price in every interval."""
    spans = [
        pd.date_range(day, day + timedelta(length), freq=f"{minutes}min", tz=zone, inclusive="left")
        for day in pd.to_datetime(days or CHANGES[zone])
    ]
    index = spans[0].append(spans[1:]).as_unit("ns")
    return pd.Series(np.arange(len(index)) * 1.25 - 20.5, index)


def number(time, minutes=60):
    """The period's number, counted on through a short or long day."""
    return 1 + (time - time.normalize()) // timedelta(minutes=minutes)


def end(time, minutes=60):
    return time + timedelta(minutes=minutes)


def utc(time):
    return time.tz_convert("UTC")


@pytest.fixture
def read(tmp_path):
    def read(header, rows, encoding="utf-8", **options):
        path = tmp_path / "prices.csv"
        path.write_text("\n".join([header, *rows]) + "\n", encoding=encoding)
        return read_prices(path, **options)

    return read


def assert_same(found, expected):
    """The same prices at the same instants, and on the same wall clock."""
    assert found.prices.tolist() == expected.tolist()
    assert [t.isoformat() for t in found.prices.index] == [t.isoformat() for t in expected.index]


# The zone, the step, the header, and a row from its interval's start and price.
LAYOUTS = {
    "offsets": (BERLIN, 15, "time,price", lambda t, p: f"{t.isoformat()},{p}"),
    "abbreviations": (CHICAGO, 60, "time,price", lambda t, p: f"{t:%d %b %Y %H:%M %Z},{p}"),
    "zone column": (
        CHICAGO,
        60,
        "Time Stamp,Time Zone,LBMP ($/MWHr)",
        lambda t, p: f"{t:%m/%d/%Y %H:%M},{t:%Z},{p}",
    ),
    "bare wall clock": (BERLIN, 15, "Zeit;Preis", lambda t, p: f"{t:%d.%m.%y %H:%M};{p}"),
    "start and end": (
        BERLIN,
        60,
        "Delivery End (CET);Delivery Start (CET);SE3 Price (EUR)",
        lambda t, p: f"{end(t):%d.%m.%Y %H:%M:%S};{t:%d.%m.%Y %H:%M:%S};{p}",
    ),
    "ends only": (
        BERLIN,
        5,
        "Interval Ending (CET),Price",
        lambda t, p: f"{end(t, 5):%Y-%m-%d %H:%M},{p}",
    ),
    "ends with offsets": (BERLIN, 30, "end,price", lambda t, p: f"{end(t, 30).isoformat()},{p}"),
    "two clocks": (
        CHICAGO,
        60,
        "datetime_beginning_utc,datetime_beginning_cpt,pnode_id,total_lmp_da",
        lambda t, p: f"{utc(t):%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p},51288,{p}",
    ),
    "UTC and settlement periods": (
        BERLIN,
        30,
        "SettlementDate,SettlementPeriod,StartTime,CreatedDateTime,Price",
        lambda t, p: f"{t:%F},{number(t, 30)},{utc(t):%FT%TZ},{end(t, 999):%FT%TZ},{p}",
    ),
    "UTC and local numbers saved by a spreadsheet": (
        CHICAGO,
        60,
        "START_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,LMP",
        lambda t, p: f"{utc(t):%FT%T},{t.toordinal() - 693594},{t.hour + 1}.0,0.0,{p}",
    ),
    "interval strings with zones at the change": (
        BERLIN,
        15,
        '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda t, p: '"{} - {}","BZN|NL","{}",""'.format(
            *(
                f"{s:%d/%m/%Y %T}" + f" ({s:%Z})" * (s.day in (27, 31) and 1 <= s.hour <= 3)
                for s in (t, end(t, 15))
            ),
            p,
        ),
    ),
    "ranges of hours": (
        BERLIN,
        60,
        "Date;Hours;Oslo",
        lambda t, p: f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02};{p}",
    ),
    "ranges like offsets": (
        BERLIN,
        60,
        "Period,Price",
        lambda t, p: f"{t:%F %H:%M}-{t.hour + 1:02}:00,{p}",
    ),
    "hours from 0": (BERLIN, 60, "Date,Hour,Price", lambda t, p: f"{t:%F},{t.hour},{p}"),
    "military time": (BERLIN, 30, "Date,Time,Real Time", lambda t, p: f"{t:%F,%H%M},{p}"),
    "fractions of a day": (
        BERLIN,
        15,
        "Date,Time,Price",
        lambda t, p: f"{t:%F},{(t.hour + t.minute / 60) / 24:.6f},{p}",
    ),
    "year, month and day": (
        BERLIN,
        60,
        "Day,Month,Year,Hour,Price",
        lambda t, p: f"{t.day},{t.month},{t.year},{t.hour},{p}",
    ),
    "hour and minute": (
        BERLIN,
        15,
        "Date,Hour,Minute,Price",
        lambda t, p: f"{t:%F},{t.hour},{t.minute},{p}",
    ),
    "zone in a title": (
        BERLIN,
        60,
        "Time zone: Europe/Berlin\n\nDate,Hour,Price",
        lambda t, p: f"{t:%F},{number(t)},{p}",
    ),
}
# These show when the clocks change, but not how far they are from UTC.
UNPLACED = {
    "twelve-hour clock": (CHICAGO, 60, "Date,Price", lambda t, p: f"{t:%m/%d/%Y %I:%M %p},{p}"),
    "hour, interval and flag": (
        CHICAGO,
        15,
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Price",
        lambda t, p: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{'NY'[t.fold]},{p}",
    ),
    "hour ending": (
        CHICAGO,
        60,
        "DeliveryDate,HourEnding,SettlementPointPrice,DSTFlag",
        lambda t, p: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{p},{'NY'[t.fold]}",
    ),
    "starred hour": (
        CHICAGO,
        60,
        'Pool Price\n\n""\n\nDate (HE),Price ($),AIL Demand (MW)',
        lambda t, p: '"{:%m/%d/%Y} {:02}{}","{}","9000.5"'.format(
            t, max(t.hour + 1, end(t).hour), "*" * t.fold, p
        ),
    ),
    "hour 25 in the night": (
        CHICAGO,
        60,
        "OPR_DT,OPR_HR,LMP",
        lambda t, p: f"{t:%F},{25 if t.fold else t.hour + 1},{p}",
    ),
    "hours counted on": (BERLIN, 60, "Data;Ora;PUN", lambda t, p: f"{t:%Y%m%d};{number(t)};{p}"),
    "no header": (
        BERLIN,
        15,
        "MARGINALPDBC;",
        lambda t, p: f"{t:%Y;%m;%d};{number(t, 15)};{p};",
    ),
}


@pytest.mark.parametrize("name", [*LAYOUTS, *UNPLACED])
def test_clock_changes(read, name):
    zone, minutes, header, row = (LAYOUTS | UNPLACED)[name]
    expected = truth(zone, minutes)
    rows = [row(*item) for item in expected.items()]
    options = {"date_order": "mdy"} if zone == CHICAGO else {}
    found = read(header, rows, **options)
    assert_same(found, expected)
    assert found.step_minutes == minutes
    if name in UNPLACED:
        assert found.timezone is None and "offset is unknown" in " ".join(found.notes)
        assert found.summary()["first"] == f"{expected.index[0]:%FT%T}"
    else:
        assert found.timezone == zone
    if name != "hour 25 in the night":
        assert_same(read(header, rows[::-1], timezone=zone, **options), expected)


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Helsinki", "Pacific/Auckland"])
def test_the_hour_of_the_change_tells_zones_apart(read, zone):
    expected = truth(zone, 30, ["2024-03-30", "2024-04-06", "2024-09-28", "2024-10-26"])
    found = read("time,price", [f"{t:%F %R},{p}" for t, p in expected.items()])
    assert_same(found, expected)


def test_intervals_with_a_blank_spring_row_and_a_longer_header(read):
    expected = truth()
    rows = [
        f'"{t:%d.%m.%Y %R} - {end(t.tz_localize(None)):%d.%m.%Y %R}","{p}","EUR"'
        for t, p in expected.items()
    ]
    rows.insert(26, '"31.03.2024 02:00 - 31.03.2024 03:00","",""')
    header = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"'
    found = read(header, rows)
    assert_same(found, expected)
    assert found.unit == "EUR/MWh"
    # Opened and saved by a spreadsheet that expects semicolons.
    header, *rows = ['"' + row.replace('"', '""') + '"' for row in (header, *rows)]
    assert_same(read(header, rows), expected)


def test_a_column_for_each_hour(read):
    expected = truth()
    names = ["Hour 1", "Hour 2", "Hour 3A", "Hour 3B", *(f"Hour {h}" for h in range(4, 25))]
    rows = []
    for day, prices in expected.groupby(expected.index.date):
        cells = {t.hour + (t.hour > 2 or t.fold): str(p) for t, p in prices.items()}
        rows.append(",".join([f"{day:%d/%m/%Y}", *(cells.get(n, "") for n in range(25)), "7.5"]))
    header = "# Auction prices, EUR/MWh\nDelivery day," + ",".join(names) + ",Baseload"
    found = read(header, rows[::-1])
    assert_same(found, expected)
    assert found.unit == "EUR/MWh"
    assert read(header, rows, column="base").prices.tolist() == [7.5] * 6


def test_numbered_half_hours_in_a_japanese_code_page(read):
    expected = truth(None, 30, ["2024-04-01"])
    rows = [f"{t:%Y/%m/%d},{number(t, 30)},27474550,{p},1.5" for t, p in expected.items()]
    header = "受渡日,時刻コード,売り入札量(kWh),システムプライス(円/kWh),エリアプライス東京(円/kWh)"
    found = read(header, rows, "cp932", column="システム")
    assert_same(found, expected)
    assert found.unit == "JPY/kWh"
    with pytest.raises(ValueError, match="エリアプライス東京"):
        read(header, rows, "cp932")


@pytest.mark.parametrize(
    "label",
    [
        lambda t: f"{end(t, 30):%F %R}",
        lambda t: f"{t:%F} {end(t, 30):%R}",
        lambda t: f"{t:%F} {end(t, 30):%R}".replace(" 00:00", " 24:00"),
    ],
)
def test_whole_days_of_unnamed_ends(read, label):
    expected = truth(None, 30, ["2024-03-30"])
    rows = [f"{label(t)},{p}" for t, p in expected.items()]
    found = read("when,price", rows)
    assert_same(found, expected)
    assert "as interval ends" in found.notes[0]
    assert read("when,price", rows, labels="start").prices.index[0].minute == 30


def test_part_of_a_day_of_ends_needs_the_option(read):
    rows = ["2024-01-01 00:05,1", "2024-01-01 00:10,2"]
    assert "--labels end" in read("when,price", rows).notes[0]
    assert read("when,price", rows, labels="end").summary()["first"] == "2024-01-01T00:00:00"


@pytest.mark.parametrize(("header", "zone"), [("CET", "+01:00"), ("EST", "-05:00"), ("", None)])
def test_a_clock_that_never_changes(read, header, zone):
    expected = truth(zone, 60, CHANGES[BERLIN] + ["2024-11-02"])
    assert_same(
        read(f"Time {header},Price", [f"{t:%F %R},{p}" for t, p in expected.items()]), expected
    )


def test_utc_is_kept_until_a_zone_is_named(read):
    expected = truth()
    rows = [f"{t.timestamp():.0f},{p}" for t, p in expected.items()]
    found = read("timestamp,price", rows)
    assert_same(found, expected.tz_convert("UTC"))
    assert "--timezone" in found.notes[0]
    assert_same(read("timestamp,price", rows, timezone="europe/berlin"), expected)


def test_a_wrong_offset_is_mended_but_a_right_one_in_another_zone_is_not(read):
    expected = truth()
    rows = [f"{t.isoformat()},{p}" for t, p in expected.items()]
    rows[5] = rows[5].replace("+01:00", "+00:00")
    found = read("time,price", rows)
    assert_same(found, expected)
    assert "Corrected the UTC offset of 1 row" in found.notes[0]
    rows[5] = f"{utc(expected.index[5]).isoformat()},{expected.iloc[5]}"
    assert_same(read("time,price", rows), expected)


@pytest.mark.parametrize("side", ["start", "end"])
def test_a_change_of_step(read, side):
    hours, quarters = truth(BERLIN, 60, ["2025-09-28"]), truth(BERLIN, 15, ["2025-10-01"])
    rows = [
        f"{end(t, minutes * (side == 'end')).isoformat()},{p}"
        for minutes, part in ((60, hours), (15, quarters))
        for t, p in part.items()
    ]
    with pytest.raises(ValueError, match="from 60 to 15 minutes near 2025-10-01.*--step 60"):
        read(f"{side},price", rows)
    averaged = pd.concat([hours, quarters.resample("h").mean()])
    assert_same(read(f"{side},price", rows, step="60"), averaged)
    held = pd.concat([hours, quarters]).resample("15min").ffill()
    assert_same(read(f"{side},price", rows, step=15), held)
    del rows[-6]
    assert_same(read(f"{side},price", rows, step=60), averaged.drop(averaged.index[-2]))


@pytest.mark.parametrize(
    ("dates", "starts"),
    [
        ("2025-04-01", "2025-04-01"),
        ("Apr-25", "2025-04-01"),
        ("2025-04|2025-05", "2025-04-01 2025-05-01"),
        ("Dec-25|Jan-26|März 2026", "2025-12-01 2026-01-01 2026-03-01"),
        ("04/2025|05/2025", "2025-04-01 2025-05-01"),
        ("04.2025|10.2025", "2025-04-01 2025-10-01"),
        ("202504|202505", "2025-04-01 2025-05-01"),
        ("Q2-25|Q3 2025|2025Q4|Cal-26", "2025-04-01 2025-07-01 2025-10-01 2026-01-01"),
        ("2025|2026", "2025-01-01 2026-01-01"),
        ("2025-W01|2025-W02", "2024-12-30 2025-01-06"),
        ("01.04.2025|01.05.2025", "2025-04-01 2025-05-01"),
        ("4/1/2025|4/15/2025|7/1/2025", "2025-04-01 2025-04-15 2025-07-01"),
        ("1-Apr-25|Wed 2 April 2025|Apr 3rd 2025", "2025-04-01 2025-04-02 2025-04-03"),
        ("45748|45778", "2025-04-01 2025-05-01"),
    ],
)
@pytest.mark.parametrize("header", ["date,price", ""])
def test_forward_curves(read, header, dates, starts):
    found = read(header, [f"{date},2{n}.125" for n, date in enumerate(dates.split("|"))])
    index = pd.to_datetime(starts.split())
    assert_same(found, pd.Series(20.125 + np.arange(len(index)), index))
    assert found.summary()["first"] == starts[:10]


def test_an_offset_is_not_taken_for_the_end_of_an_interval(read):
    found = read("time,price", ["2024-01-01T04:00-05:00,1", "2024-01-02T04:00-05:00,2"])
    assert found.summary()["first"] == "2024-01-01T04:00:00-05:00"


def test_a_curve_is_dated_by_delivery(read):
    rows = ["2025-03-14,1,2025-04-01,2025-04-30,31.5", "2025-03-14,2,2025-05-01,2025-05-31,32.5"]
    found = read("Trade date,Period,Delivery start,Delivery end,Settle", rows)
    assert_same(found, pd.Series([31.5, 32.5], pd.to_datetime(["2025-04-01", "2025-05-01"])))


@pytest.mark.parametrize(
    ("times", "note"),
    [
        (pd.date_range("2024-01-01", periods=9, freq="h").delete([2, 5, 6]), "3 intervals, in 2"),
        (pd.bdate_range("2024-01-01", periods=12).delete(7), "1 weekday, in 1 gap"),
        (pd.date_range("2024-01-01", periods=9, freq="MS").delete(4), "2024-05-01 to 2024-05-31"),
        (pd.to_datetime(["2024-01-01", "2024-01-08", "2024-01-20"]), "7 to 12 days apart"),
    ],
)
def test_gaps_are_reported_and_left_open(read, times, note):
    found = read("time,price", [f"{time},1" for time in times])
    assert found.prices.index.tolist() == times.tolist()
    assert note in found.notes[-1]


@pytest.mark.parametrize("options", [{}, {"timezone": "Europe/Warsaw"}])
def test_an_inserted_hour_2a(read, options):
    prices = truth(days=["2024-10-26"], length=2)
    hours = [*range(1, 25), 1, 2, "2A", *range(3, 25)]
    rows = [f"{t:%Y%m%d};{h};{p}" for (t, p), h in zip(prices.items(), hours, strict=True)]
    found = read("Data;Godzina;RCE", rows, **options)
    assert found.prices.to_dict() == prices.to_dict()


def test_a_summary_below_the_table_is_skipped(read):
    rows = ["2024-06-24,00:00 - 00:15,5.5", "2024-06-24,00:15 - 00:30,6.5", "Date,Summary,MCP"]
    found = read("Date,Time Block,MCP", [*rows, "2024-06-24,Max,6.5", "2024-06-24,Avg,6"])
    assert found.prices.tolist() == [5.5, 6.5] and "Skipped the summary" in found.notes[0]


def test_one_days_table_has_its_date_in_the_title(read):
    title = "Day Ahead LMPs\n03/02/2024\n,,All Hours-Ending are Eastern Standard Time (EST)\n"
    header = title + "Node,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
    rows = [
        f"{node},LMP," + ",".join(f"{h + k}.5" for h in range(24)) for k, node in enumerate("AB")
    ]
    found = read(header, rows, where={"Node": "B"})
    assert found.summary()["first"] == "2024-03-02T00:00:00-05:00" and found.prices.mean() == 13


@pytest.mark.parametrize("name", ["Contents", "Sheet1"])
def test_a_sheet_of_contents_is_skipped(tmp_path, name):
    contents = [
        ["Worksheet Name", "Description", "# Of Series", "Latest Data for"],
        ["Data 1", "Spot price", 1, "12/17/2024"],
        ["Release Date:", None, None, "12/18/2024"],
    ]
    prices = pd.Series([3.5, 3.25, 3.75], pd.date_range("2024-12-15", periods=3), name="Price")
    with pd.ExcelWriter(tmp_path / "gas.xlsx") as book:
        pd.DataFrame(contents).to_excel(book, sheet_name=name, header=False, index=False)
        prices.to_excel(book, sheet_name="Data 1", index_label="Date")
    found = read_prices(tmp_path / "gas.xlsx")
    assert found.prices.tolist() == prices.tolist() and name in " ".join(found.notes)
