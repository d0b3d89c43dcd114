"""`rlmc value`, from a file to the report."""

import json
import re

import pandas as pd
import pytest

from rlmc.cli import main
from rlmc.market import backtest, synthetic_prices

PRICES = synthetic_prices(9).tz_localize("UTC")
COLUMN = '=1+1 <script>alert("x")</script> {a} \\ $\\frac{$ [€/MWh]'


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "<i>my {prices}.csv"
    frame = pd.DataFrame({"zone": "A'b", COLUMN: PRICES, "other price": 1.0}).drop(
        PRICES.index[150]
    )
    pd.concat([frame, frame.assign(**{"zone": "B", "other price": 2.0})]).to_csv(path)
    return path


def test_the_report_holds_the_backtest_and_keeps_text_as_text(file, tmp_path, capsys):
    out = tmp_path / "a report"
    options = [
        "--column",
        COLUMN,
        "--where",
        "zone=A'b",
        "--wear-cost",
        "1",
        "--charge-power",
        "0.5",
    ]
    assert main(["value", str(file), *options, "--test-from", "2025-01-05", "--out", str(out)]) == 0
    battery = {"power": 1, "capacity": 2, "round_trip": 0.9, "wear_cost": 1, "charge_power": 0.5}
    direct = backtest(PRICES.drop(PRICES.index[150]), **battery, test_from="2025-01-05")
    written = {path.name for path in out.iterdir()}
    assert written == {"dispatch.csv", "next.csv", "report.html", "summary.json"}
    summary, rows = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "dispatch.csv"),
    )
    assert summary["profit"] == pytest.approx(direct.summary()["profit"])
    assert (summary["missing_prices"], summary["synthetic"], summary["currency"]) == (
        1,
        False,
        "EUR",
    )
    assert rows["time"][0] == "2025-01-05T00:00:00+00:00" and len(rows) == 120
    assert rows["power"].tolist() == pytest.approx(direct.dispatch["power"].tolist())
    assert f"{summary['profit']:,.2f}" in capsys.readouterr().out

    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.index(f"{summary['profit']:,.2f}") < page.index("<img") and page.count("<img") == 4
    assert "&lt;script&gt;" in page and not re.search(r"<script|<i>|https?:|import |href=", page)
    assert str(tmp_path) not in page and page.index("none after") < page.index("revenue")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--column"),
        (["--column", "other"], "--where"),
        (
            ["--column", "other", "--where", "zone=B", "--capacity", "-1"],
            "capacity must be above 0",
        ),
    ],
)
def test_a_mistake_stops_it_before_anything_is_written(file, tmp_path, capsys, options, words):
    assert main(["value", str(file), *options, "--out", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_it_does_not_replace_its_own_input(file, tmp_path, capsys):
    own = file.rename(tmp_path / "dispatch.csv")
    assert main(["value", str(own), "--out", str(tmp_path)]) == 2
    assert "would replace" in capsys.readouterr().err
