"""Curves as traders have them. Each value is worked out by hand, or from the daily curve."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rlmc.cli import main
from rlmc.market import read_case, read_prices, value_store
from tests.marks import NO_WARNINGS

pytestmark = NO_WARNINGS


@pytest.fixture
def case(tmp_path):
    """A store of 10 that fills in a step, so it earns ten times each rise in the curve."""

    def write(curve, steps, first="2031-04-01", forward="curve.csv", calendar=""):
        (tmp_path / "curve.csv").write_text(curve.replace("|", "\n") + "\n")
        (tmp_path / "case.yaml").write_text(
            f"calendar: {{first: {first}, steps: {steps}{calendar}}}\n"
            "store: {capacity: 10, end: empty, inject: 10, withdraw: 10}\n"
            f"price: {{forward: {forward}}}\n"
        )
        return tmp_path / "case.yaml"

    return write


@pytest.fixture
def periods(tmp_path):
    def read(curve, **options):
        (tmp_path / "curve.csv").write_text(curve.replace("|", "\n") + "\n")
        found = read_prices(tmp_path / "curve.csv", **options).summary()["periods"]
        return [(row["first"], row["last"], round(row["price"], 9)) for row in found]

    return read


@pytest.mark.parametrize(
    ("names", "first", "last"),
    [
        (
            "Jul-31|JLY 31|July 2031|JUL31|2031-07|07/2031|2031M07|NGN31|N31|NG N2031",
            "07-01",
            "07-31",
        ),
        (
            "Q3-31|Q3 2031|3Q31|2031-Q3|Q331|TTF Q3-31|Jul-31 to Sep-31|Jul-Sep 31",
            "07-01",
            "09-30",
        ),
        ("Sum-31|Summer 2031|SUM31", "04-01", "09-30"),
        ("Win-31|Winter 31/32|Win 2031-32|Oct-31 - Mar-32", "10-01", "2032-03-31"),
        ("Cal-31|CY31|Year 2031|Base Cal 2031", "01-01", "12-31"),
        ("GY31|Gas Year 2031/32", "10-01", "2032-09-30"),
        ("SY31|Storage Year 2031/32", "04-01", "2032-03-31"),
        ("JV31|Apr-Oct 31", "04-01", "10-31"),
        ("WE 15-31|Weekend 2031-04-12", "04-12", "04-13"),
        ("H2-31|2H31", "07-01", "12-31"),
        (
            "2031-W15|Wk15-31|KW 15/2031|2031-04-07 to 2031-04-13|07.04.2031 - 13.04.2031",
            "04-07",
            "04-13",
        ),
    ],
)
def test_a_name_gives_its_days(periods, names, first, last):
    for name in names.split("|"):
        expected = [(f"2031-{first}", f"2031-{last}"[-10:], 5.5)]
        assert periods(f"Contract,Price|{name},5.5") == expected, name


@pytest.mark.parametrize(
    "curve",
    [
        "Start,End,Price|2031-04-01,2031-04-30,1.5|2031-05-01,2031-07-31,2.5",
        "Begin,End,Price|2031-04-01,2031-05-01,1.5|2031-05-01,2031-08-01,2.5",
        "From;To;Price|01.04.2031 06:00;01.05.2031 06:00;1,5|01.05.2031 06:00;01.08.2031 06:00;2,5",
        "Name,First delivery,Last delivery,Price|M1,47939,47968,1.5|S,47969,48060,2.5",
        "Start,End,Price|Apr-31,Apr-31,1.5|May-31,Jul-31,2.5",
        "Type,Delivery,Price|Month,2031-04-01,1.5|Quarter,2031-05-01,2.5",
        "Contract,Price|NGJ31 Comdty,1.5|Apr-31/May-31,-1|May-31 to Jul-31,2.5",
        "Contract,Price|2031-04-01,1.5|May-31 to Jul-31,2.5",
        "Expiry,Contract,Open,Settle|2031-03-27,NGJ31,9.5,1.5|2031-04-28,May31-Jul31,9.5,2.5",
    ],
)
def test_other_columns_can_give_the_periods(periods, curve):
    assert periods(curve) == [("2031-04-01", "2031-04-30", 1.5), ("2031-05-01", "2031-07-31", 2.5)]


@pytest.mark.parametrize(
    ("curve", "steps", "value"),
    [
        # August is 3 below its quarter, so the other 61 days are 3 × 31 / 61 above it.
        ("Contract,Price|Q2-31,20|Q3-31,20|Aug-31,17", 183, 10 * (3 + 2 * 93 / 61)),
        ("Contract,Price|Apr-31,20|May-31,19|Jun-31,19|Q3-31,23", 183, 40),
        ("Contract,Price|Sum-31,20|Win-31,26|Sum-32,18", 548, 60),
        ("Contract,Price|Q2-31,20|Q3-31,21|Q4-31,25|Cal-32,22|Cal-33,24", 1006, 70),
        (
            "Code,Last Trade Date,Settle|NGJ31,2031-03-27,3|NGK31,2031-04-28,3.5",
            61,
            5,
        ),
        ("Contract,Bid,Ask|Q2-31,19.5,20.5|Q3-31,24,26", 183, 35),
        ("Date,Bid,Offer|2031-04-01,19.5,20.5|2031-05-01,24,26", 61, 35),
        (
            "date,price|2031-04-01,20|2031-05-01,19|2031-06-01,20|2031-07-01,22|2031-10-01,27",
            275,
            80,
        ),
        ("date,price|2031-04-01 06:00,20|2031-05-01 06:00,25", 61, 50),
        (
            "date,price|"
            + "|".join(f"{d.date()},{d.day}" for d in pd.bdate_range("2031-04-01", periods=9)),
            11,
            100,
        ),
    ],
)
def test_a_curve_has_its_value_and_no_warning(case, curve, steps, value):
    assert value_store(case(curve, steps)).fitted_value == pytest.approx(value)


@pytest.mark.parametrize(
    ("curve", "hole"),
    [
        ("Contract,Price|Q2-31,20|Jul-31,21|Q4-31,25", "2031-08-01 to 2031-09-30"),
        ("Contract,Price|Q2-31,20|Cal-32,25", "2031-07-01 to 2031-12-31"),
        ("Contract,Price|Apr-31,20|May-31,#N/A|Jun-31,20|H2-31,25", "2031-05-01 to 2031-05-31"),
        ("Contract,Price|Sum-31,20|Oct-31,21", "2031-11-01 to 2031-12-31"),
        (
            "date,price|" + "|".join(f"2031-{m:02}-01,20" for m in (4, 5, 7, 9, 10, 11, 12)),
            "2031-06-01 to 2031-06-30",
        ),
        (
            "date,price|" + "|".join(f"2031-{m:02}-01,20" for m in (*range(4, 11), 12)),
            "2031-11-01 to 2031-11-30",
        ),
    ],
)
def test_a_day_that_no_contract_covers_is_named(case, curve, hole):
    with pytest.raises(ValueError, match=f"does not cover {hole}"):
        value_store(case(curve, 275))


def test_a_hole_beyond_the_calendar_does_no_harm(case):
    result = value_store(case("Contract,Price|Apr-31,20|May-31,21|Cal-33,25", 61))
    assert result.fitted_value == pytest.approx(10) and "No price for 2031-06-01" in str(result)


def test_the_finer_contracts_win_a_conflict_and_solve_says_so(case, capsys):
    file = case("Contract,Price|Q2-31,30|Apr-31,20|May-31,21|Jun-31,22", 91)
    with pytest.warns(UserWarning, match="'Q2-31' is quoted at 30.*average 21"):
        found = value_store(file).summary()
    assert found["fitted_value"] == pytest.approx(20) and found["warnings"][0] in found["notes"]
    assert main(["prices", str(file.with_name("curve.csv"))]) == 0
    assert "2031-05-01 to 2031-05-31  21" in capsys.readouterr().out


def test_month_ends_close_their_months_unless_they_are_starts(case):
    curve = "Date,Price|2031-03-31,30|2031-04-30,20|2031-05-30,21|2031-06-30,28|2031-07-31,9"
    with pytest.warns(UserWarning, match="month ends.*labels"):
        assert value_store(case(curve, 91)).fitted_value == pytest.approx(80)
    with pytest.warns(UserWarning, match="holds from its date"):
        as_starts = value_store(case(curve, 90, forward="{file: curve.csv, labels: start}"))
    assert as_starts.fitted_value == pytest.approx(10)


def test_trade_dates_are_listed_to_choose_from(periods):
    curve = "TimeStamp;Begin;End;Settlement|" + "|".join(
        f"2031-01-{day}T00:00:00.000+0100;2031-02-01T00:00:00.000+0100;"
        f"2031-03-01T00:00:00.000+0100;{day},25"
        for day in (13, 14)
    )
    with pytest.raises(ValueError, match="--where.*'TimeStamp' has '2031-01-13.*'2031-01-14"):
        periods(curve)
    assert periods(curve, where={"TimeStamp": "2031-01-14"}) == [
        ("2031-02-01", "2031-02-28", 14.25)
    ]


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ("Contract,Bid,Ask|Apr-31,2.5,1.5|May-31,1.5,2.5", "line 2 the bid is above the ask"),
        ("Contract,Price|Apr-31,1|BOM May-31,2|Jun-31,3", "'BOM May-31' on line 3 cannot be read"),
        ("Contract,Price|Base Apr-31,1|Peak May-31,2", "several products"),
        ("Contract,Price|Apr-31,1|April 2031,2", "same delivery, as on line 2 and line 3"),
    ],
)
def test_a_faulty_curve_is_refused(periods, curve, words):
    with pytest.raises(ValueError, match=words):
        periods(curve)


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ("Contract,Bid,Offer|Apr-31,26,26.2|May-31,0,28", "2031-05-31 is 0.*--missing 0"),
        ("Hub,Contract,Price|TTF,Apr-31,26|NBP,May-31,78", "'Hub': 'TTF', 'NBP'"),
        (
            "Trade Date,Name,Price|2031-03-15,Apr-31,26|2031-03-15,May-31,27|2030-01-16,Jun-31,47",
            "several values of 'Trade Date'",
        ),
    ],
)
def test_a_doubtful_curve_gets_a_warning(case, curve, words):
    with pytest.warns(UserWarning, match=words):
        value_store(case(curve, 61))


def test_a_weekend_among_days_includes_its_sunday(periods):
    curve = (
        "Start,End,Price|2031-04-04,2031-04-04,1|2031-04-05,2031-04-06,2|2031-04-07,2031-04-07,3"
    )
    assert periods(curve)[1] == ("2031-04-05", "2031-04-06", 2)


def test_a_gas_day_is_the_day_on_which_it_begins(case):
    curve = "Contract,Price|Apr-31,20|May-31,26"
    assert value_store(case(curve, 31, first="2031-04-01 06:00")).deltas["2031-05"] == 10
    hours = {"first": "2031-04-30 06:00", "steps": 24}
    assert value_store(case(curve, **hours, calendar=", step: 1h")).fitted_value == pytest.approx(
        60
    )
    assert value_store(case(curve, **hours, calendar=", step: 1h, day_starts: 6:00")).value == 0


def test_a_case_may_name_its_contracts(case):
    file = case("", 183, forward="{Q2-31: 20, Q3-31: 24, Apr-31: 20}")
    assert value_store(file).fitted_value == pytest.approx(40)


def test_a_daily_series_beside_its_month_is_no_curve(tmp_path):
    days = pd.date_range("2031-04-29", periods=4)
    (tmp_path / "p").write_text(
        "Date,Month,Price\n" + "".join(f"{d.date()},{d:%b-%y},{d.day}\n" for d in days)
    )
    assert read_prices(tmp_path / "p").prices.tolist() == [29, 30, 1, 2]


DAYS = pd.date_range("2031-01-01", "2032-12-31")
CONTRACTS = {
    **{f"{m.start_time:%b-%y}": m for m in pd.period_range("2031-01", "2032-12", freq="M")},
    **{f"Q{q.quarter}-{q.year}": q for q in pd.period_range("2031Q1", "2032Q4", freq="Q")},
    **{f"Cal-{y}": pd.Period(y, "Y") for y in ("2031", "2032")},
    **{f"2031-W{w.week:02}": w for w in pd.period_range("2031-03-20", "2031-05-10", freq="W")},
}
SPANS = {name: slice(period.start_time, period.end_time) for name, period in CONTRACTS.items()} | {
    "Sum-31": slice("2031-04", "2031-09"),
    "Win-31": slice("2031-10", "2032-03"),
    "Sum-32": slice("2032-04", "2032-09"),
    "GY31": slice("2031-10", "2032-09"),
}


@pytest.mark.filterwarnings("ignore:For .* to average")
@given(st.lists(st.sampled_from(sorted(SPANS)), min_size=1, unique=True), st.integers(0, 99))
def test_any_consistent_contracts_are_each_repriced(tmp_path_factory, names, seed):
    truth = pd.Series(30 + np.random.default_rng(seed).normal(size=len(DAYS)).cumsum() / 5, DAYS)
    quotes = {name: float(truth[SPANS[name]].mean()) for name in names}
    folder = tmp_path_factory.mktemp("curve")
    (folder / "c.csv").write_text(
        "Contract,Price\n" + "".join(f"{n},{p!r}\n" for n, p in quotes.items())
    )
    (folder / "c.yaml").write_text(
        json.dumps({"calendar": {}, "store": {}, "price": {"forward": "c.csv"}})
    )
    daily = read_case(folder / "c.yaml")["price"]["forward"].reindex(DAYS, method="ffill")
    for name, price in quotes.items():
        assert daily[SPANS[name]].mean(skipna=False) == pytest.approx(price, rel=1e-9)
