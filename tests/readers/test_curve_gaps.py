"""A curve's price holds through a short gap, with a warning that says where."""

import pandas as pd
import pytest

from rlmc.cli import main
from rlmc.readers.dated import periods_of_dates
from rlmc.readers.request import Notes

WEEKDAYS = pd.bdate_range("2031-05-05", "2031-06-13")


def solve(folder, times, calendar):
    prices = pd.Series(range(20, 20 + len(times)), times, name="Price")
    prices.rename_axis("Time").to_csv(folder / "curve.csv")
    (folder / "case.yaml").write_text(
        f"calendar: {calendar}\n"
        "store: {capacity: 1, inject: 1, withdraw: 1}\n"
        "price: {forward: curve.csv}\n"
    )
    return main(["solve", str(folder / "case.yaml")])


def test_a_holiday_in_a_curve_of_weekdays_gets_a_warning(tmp_path, capsys):
    assert not solve(tmp_path, WEEKDAYS.drop("2031-05-14"), "{first: 2031-05-05, steps: 20}")
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "no price between 2031-05-13 and 2031-05-15. The price before holds." in printed


def test_the_hour_lost_in_spring_gets_a_warning(tmp_path, capsys):
    hours = pd.date_range("2031-03-29", periods=71, freq="h", tz="Europe/Berlin")
    assert not solve(tmp_path, hours, "{first: 2031-03-29, steps: 48, step: 1h}")
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "no price between 2031-03-30 01:00 and 2031-03-30 03:00. The price before" in printed


@pytest.mark.parametrize(
    ("later", "words"),
    [(["2031-05-26"], "1 later gap."), (["2031-05-26", "2031-06-04"], "2 later gaps.")],
)
def test_several_holidays_share_one_warning(later, words):
    notes = Notes()
    prices = pd.Series(30.0, WEEKDAYS.drop(["2031-05-14", *later]))
    periods = periods_of_dates(prices, None, None, notes)
    (caution,) = notes.cautions
    assert f"between 2031-05-13 and 2031-05-15, and in {words}" in caution
    assert periods["end"].iloc[:-1].tolist() == periods["start"].iloc[1:].tolist()
