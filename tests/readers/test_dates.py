"""Typed dates, contract names and columns share one grammar, and differ in what they accept."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from rlmc.readers.dates import read_date
from rlmc.readers.deliveries import delivery_of
from rlmc.readers.stamps import read_stamps, shown


def in_a_column(text):
    stamp = read_stamps(np.array([text], dtype=object)).iloc[0]
    return shown(stamp["day"] + np.nan_to_num(stamp["time"]))


@pytest.mark.parametrize(
    "text",
    ["2031-04-13", "2031/4/13", "13.4.2031", "13/04/2031", "13th Apr. 2031", "April 13, 2031"],
)
def test_every_reader_takes_a_common_day_alike(text):
    day = datetime(2031, 4, 13)
    assert read_date(text) == (day, day + timedelta(days=1, seconds=-1))
    assert delivery_of(f"{text} to 2031-04-30")[:2] == (day, datetime(2031, 5, 1))
    assert in_a_column(text) == "2031-04-13"
    for time in ("18:30", "18:30:00", "6:30 PM"):
        assert read_date(f"{text} {time}").first == datetime(2031, 4, 13, 18, 30)
        assert in_a_column(f"{text} {time}") == "2031-04-13 18:30"


@pytest.mark.parametrize(
    "text", ["Jul-31", "juillet 2031", "2031-07", "07/2031", "Q3-31", "3Q31", "2031-W27", "Cal-70"]
)
def test_a_period_begins_alike_in_a_name_and_in_a_column(text):
    assert f"{delivery_of(text).start:%Y-%m-%d}" == in_a_column(text)


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2031",
        "13.04.31",
        "Apr-31",
        "2031.1",
        "before 13 Apr 2031",
        "13 Apr 2031 6",
        "13 Apr 2031 06:0030",
        "13.4.2031 - 14.04",
        "13 Apr 2031 06:00 CET",
    ],
)
def test_a_typed_date_is_refused_where_only_a_column_could_settle_it(text):
    assert in_a_column(text).startswith("2031")
    with pytest.raises(ValueError, match="is not a date, or could be two"):
        read_date(text)


def test_the_last_day_of_the_calendar_can_be_typed():
    assert read_date("9999-12-31").last == datetime(9999, 12, 31, 23, 59, 59)
    assert delivery_of("2031-04-01 to 9999-12-31") is None
