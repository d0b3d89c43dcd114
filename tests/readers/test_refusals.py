"""An ambiguous, broken or oversized file gets one message with the cause and the remedy."""

import gzip
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlmc.cli import main
from rlmc.market import read_prices
from rlmc.readers import files
from tests.marks import NO_WARNINGS

pytestmark = NO_WARNINGS

ZONES = "Time,Zone,Price\n2024-01-01,A,1\n2024-01-01,B,2\n2024-01-02,A,3\n2024-01-02,B,4"
SPRING = "time,price\n2024-03-31 00:00,1\n2024-03-31 01:00,2\n2024-03-31 02:00,3"
AUTUMN = "time,price\n2024-10-27 02:00,1\n2024-10-27 02:00,2"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "prices.csv"


@pytest.mark.parametrize(
    ("text", "message", "settle", "prices"),
    [
        ("date,DE,FR\n2024-01-01,1.5,2.5", "--column.*'DE', 'FR'", {"column": "fr"}, [2.5]),
        ("date,Sys price,SE3\n2024-01-01,1.5,2.5", "--column.*'SE3'", {"column": "sys"}, [1.5]),
        (
            ZONES,
            "line 2 and line 3.*--where.*'Zone' has 'A', 'B'",
            {"where": {"zone": "b"}},
            [2, 4],
        ),
        (
            "date,price\n01/02/2024,1\n02/01/2024,2",
            "'01/02/2024' on line 2.*dmy.* 2024-02-01.*mdy.* 2024-01-02",
            {"date_order": "dmy"},
            [2, 1],
        ),
        ("date,price\n24/01/05,1\n24/01/06,2", "--date-order ymd", {"date_order": "ymd"}, [1, 2]),
        ("date;price\n2024-01-01;1.234", "'1.234' on line 2.*--decimal", {"decimal": ","}, [1234]),
        ('date,price\n2024-01-01,"1,234"', "--decimal", {"decimal": ","}, [1.234]),
        (
            "Traded,Valid,Price\n2024-01-01,2024-03-01,1\n2024-01-02,2024-02-01,2",
            "--time.*'Traded', 'Valid'",
            {"time": "valid"},
            [2, 1],
        ),
        ("date,hour,price\n2024-01-01,8,1\n2024-01-01,9,2", "--labels", {"labels": "end"}, [1, 2]),
        (
            'date,price,note\n2024-01-01,1,"a\nb"\n2024-01-02,2,\n2024-01-03,ca. 3,',
            "'ca. 3' on line 5.*--missing",
            {"missing": "ca. 3"},
            [1, 2],
        ),
    ],
)
def test_the_named_option_settles_it(path, text, message, settle, prices):
    path.write_text(text)
    with pytest.raises(ValueError, match=f"^prices.csv: .*{message}"):
        read_prices(path)
    assert read_prices(path, **settle).prices.tolist() == prices


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,price", {}, "no rows of prices"),
        ("date,price\n2024-01-01,-", {}, "No column holds prices"),
        ("date,price\nmonday,1\ntuesday,2", {}, "No row .* has a date"),
        ("hub,Apr-25,May-25,Jun-25\nTTF,1,2,3", {}, "Transpose"),
        ("month,price\nSpr-25,1\nOct-25,2", {}, "'Spr-25' on line 2 cannot be read"),
        ("<html><table>", {}, "web page"),
        ("date,price\n2024-01-01,12,5", {}, "Line 2 has more fields"),
        ('date,price\n2024-01-01,1\n2024-01-02,"2\n2024-01-03,3', {}, "quote opened near line 3"),
        ("date,price\n2024-02-30,1\n2024-03-01,2", {}, "'2024-02-30' on line 2 cannot be read"),
        ("date,price\n2024-O1-01,1\n2024-01-02,2", {}, "'2024-O1-01' on line 2 cannot be read"),
        ("date,price\n13/01/2024,1\n01/14/2024,2", {}, "mix two orders.*line 2.*line 3"),
        ("date,price\n2024-01-01,1\n2024-02-01,1\n13/01/2024,1", {}, "swapped days and months"),
        ("date;price\n2024-01-01;1.5\n2024-01-02;1,5", {}, "mix decimal marks.*line 2.*line 3"),
        ("date;price\n2024-01-01;1.5", {"decimal": ","}, "'1.5' on line 2 is no number"),
        ("date,a,b\n2024-01-01,1,2\ndate,b,a\n2024-01-02,2,1", {}, "second table.*line 3"),
        ("date,hour,price\n2024-01-01,24,1\n2024-01-01,25,2", {}, "line 3 lies beyond"),
        ("date,period,price\n2024-01-01,1,1\n2024-01-01,2,2", {}, "how long they are"),
        ("date,price\n2024-01-01,1\n2024-01-01,2", {}, "line 2 and line 3.*remove one"),
        (SPRING, {"timezone": "Europe/Paris"}, "line 4 .* skipped in Europe/Paris"),
        (SPRING, {"timezone": "Europe/Pariss"}, "Did you mean 'Europe/Paris'"),
        (SPRING, {"step": 45}, "cannot be made into 45"),
        (SPRING, {"step": "often"}, "whole number of minutes"),
        (SPRING, {"labels": "middle"}, "one of 'start', 'end'"),
        (SPRING, {"encoding": "klingon"}, "encoding must be"),
        (SPRING, {"sheet": "Jan"}, "has no sheets"),
        (ZONES, {"column": "Prize"}, "No column matches.*Did you mean 'Price'"),
        (ZONES, {"column": "Zone"}, "holds no prices.*'Price'"),
        (ZONES, {"where": {"Zone": "C"}}, "No row has 'C'.*'A', 'B'"),
        (ZONES, {"where": "Zone=A"}, "where must map"),
    ],
)
def test_bad_input(path, text, options, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        read_prices(path, **options)


def test_a_doubled_hour_alone_is_kept_in_a_named_zone(path):
    path.write_text(AUTUMN)
    found = read_prices(path, timezone="Europe/Paris").summary()
    assert [found["first"][-11:], found["last"][-11:]] == ["00:00+02:00", "00:00+01:00"]


@settings(max_examples=150)
@given(
    st.sampled_from([ZONES, SPRING, AUTUMN, "Date;Hour;Price\n13.01.24;1;1,5\n13.01.24;24;2"]),
    st.lists(
        st.tuples(
            st.integers(0, 80), st.integers(0, 6), st.text('0129-+:.,;/"\n eZ\x1b€', max_size=3)
        ),
        max_size=4,
    ),
)
def test_a_damaged_file_is_read_or_explained(tmp_path_factory, text, edits):
    for at, cut, new in edits:
        text = text[:at] + new + text[at + cut :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text, encoding="utf-8")
    try:
        found = read_prices(path)
    except ValueError as error:
        assert str(error).isprintable() and str(error).endswith((".", "?"))
    else:
        assert found.prices.index.is_monotonic_increasing and found.prices.index.is_unique
        json.dumps(found.summary(), allow_nan=False)


def test_size_limits(path, monkeypatch):
    with path.open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 300,000,000 bytes"):
        read_prices(path)
    path.write_text(SPRING + "\n" * files.MAX_ROWS)
    with pytest.raises(ValueError, match="5,000,000 rows"):
        read_prices(path)
    path.write_text(SPRING + "," * files.MAX_COLUMNS)
    with pytest.raises(ValueError, match="2,000 columns"):
        read_prices(path)
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    path.write_bytes(gzip.compress(b" " * 20_000))
    with pytest.raises(ValueError, match="10,000 bytes"):
        read_prices(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    with pytest.raises(ValueError, match="10,000 bytes unpacked"):
        read_prices(path)


def test_a_small_workbook_that_would_open_huge(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ1000000"] = 1
    book.save(path)
    with pytest.raises(ValueError, match="40,000,000 cells"):
        read_prices(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<si><t>{'x' * 100_000}</t></si>")
        archive.writestr("xl/worksheets/sheet1.xml", '<c t="s"><v>0</v></c>' * 4000)
    with pytest.raises(ValueError, match="bytes unpacked"):
        read_prices(path)


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"])
def test_a_broken_archive_or_workbook(path, start):
    path.write_bytes(start + bytes(600))
    with pytest.raises(ValueError, match="damaged"):
        read_prices(path)


def test_the_command(path, capsys):
    path.write_text(ZONES.replace("Price", "\x1b[31mPri\u202ece\x07"), encoding="utf-8")
    assert main(["prices", str(path), "--where", "Zone=B", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        **{"column": "Price", "unit": None, "timezone": None, "notes": [], "step_minutes": 1440},
        **{"n": 2, "first": "2024-01-01", "last": "2024-01-02", "mean": 3, "min": 2, "max": 4},
    }
    assert main(["prices", str(path), "--where", "Zone=B"]) == 0
    assert "column        Price\n" in capsys.readouterr().out
    for bad in ([], ["--where", "Zone"], ["--where", "Zone=A", "--where", "Zone=B"]):
        assert main(["prices", str(path), *bad]) == 2
        assert "--where" in capsys.readouterr().err


def test_the_command_loads_pandas_only_to_read():
    code = "import sys, rlmc.cli.prices; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("days", [1e10, -1e300])
def test_an_absurd_duration(path, days):
    book = openpyxl.Workbook()
    book.active["A1"] = days
    book.active["A1"].number_format = "[h]:mm:ss"
    book.save(path)
    with pytest.raises(ValueError, match="too large for one. Correct the cell"):
        read_prices(path)
