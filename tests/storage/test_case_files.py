"""`rlmc solve`: what it writes, and what it says about a faulty case."""

import json

import pandas as pd
import pytest

from rlmc.cli import main
from rlmc.market import read_case
from rlmc.models import storage
from tests.files import ROOT, blocks

CASE = """\
calendar: {first: 2025-04-01, steps: 40, step: 1D}
store: {capacity: 10, start: 0, end: empty, inject: 1, withdraw: 1}
price: {forward: curve.csv, factors: [{reversion: 46.659, volatility: 1.06455}]}
"""
CURVE = "date,price\n2025-04-01,20\n2025-05-01,25\n"
TWO = "[{reversion: 1, volatility: 1}, {reversion: 0, volatility: 0.1}], correlation: "
THREE = TWO.replace("[", "[{reversion: 9, volatility: 1}, ")
ONE = "[{reversion: 46.659, volatility: 1.06455}]"


def ratchets(*rows):
    listed = ", ".join(f"{{inventory: {i}, inject: {a}, withdraw: {b}}}" for i, a, b in rows)
    return f"ratchets: [{listed}]"


@pytest.fixture
def solve(tmp_path, capsys):
    def run(case=CASE, curve=CURVE, *options):
        (tmp_path / "curve.csv").write_text(curve)
        (tmp_path / "case.yaml").write_text(case)
        status = main(["solve", str(tmp_path / "case.yaml"), "--paths", "2e2", *options])
        return status, *capsys.readouterr()

    return run


def test_json_and_files_hold_the_same_result(solve, tmp_path):
    status, printed, _ = solve(CASE, CURVE, "--json", "--out", str(tmp_path / "new folder"))
    result = json.loads(printed)
    assert status == 0 and result["intrinsic"] == pytest.approx(50)
    assert result["extrinsic"] == pytest.approx(result["value"] - 50) and result["extrinsic"] > 0
    assert abs(result["upper_bound"] - result["value"]) < 4 * (
        result["stderr"] + result["upper_stderr"]
    )
    folder = tmp_path / "new folder"
    assert json.loads((folder / "summary.json").read_text()) == result
    assert pd.read_csv(folder / "inventory.csv")["95%"].iloc[[0, -1]].tolist() == [0, 0]
    assert (
        pd.read_csv(folder / "triggers.csv").dropna().eval("inject_below <= withdraw_above + 0.05")
    ).all()
    assert (
        len(pd.read_csv(folder / "profits.csv")) == 200 and (folder / "overview.png").stat().st_size
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("inject: 1, withdraw: 1", ratchets(*[(level, 1, 1) for level in range(9)])),
        ("capacity: 10", "capacity: 1e1"),
        ("capacity: 10", "capacity: 010"),
        ("curve.csv", "{file: curve.csv, column: price}"),
        ("curve.csv", "{2025-05: 25, 2025-04: 20}"),
        ("calendar:", "version: 1\ndiscount:\ncalendar:"),
    ],
)
def test_other_spellings_give_the_same_value(solve, old, new):
    assert json.loads(solve(CASE.replace(old, new), CURVE, "--json")[1])[
        "intrinsic"
    ] == pytest.approx(50)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity", "capacty", "store.capacty: unknown key. Did you mean 'capacity'?"),
        ("volatility", "volatilty", "price.factors[1].volatilty: unknown key. Did you mean"),
        ("store:", "stor:", "Did you mean 'store'?"),
        ("capacity: 10, ", "", "store.capacity is missing"),
        ("capacity: 10", "capacity: ten", "store.capacity: got 'ten', but it should be a number"),
        ("capacity: 10", "capacity: .nan", "store.capacity"),
        ("inject: 1", "inject: 1, inject: 2", "line 2: 'inject' is set twice"),
        ("inject: 1, ", "", "inject is missing"),
        ("start: 0", "start: 11", "start, 11, exceeds the capacity"),
        ("empty", "emty", "Did you mean 'empty'?"),
        ("steps: 40", "steps: 62", "does not cover 2025-06-01"),
        ("2025-04-01", "2025-03-31", "does not cover 2025-03-31"),
        ("2025-04-01", "01/04/2025", "calendar.first: '01/04/2025' is not a date"),
        ("1D", "daily", "calendar.step: 'daily' is not a length"),
        ("inject: 1", ratchets((5, 1, 1), (2, 1, 1)), "store.ratchets: row 2 has inventory 2"),
        ("inject: 1", ratchets((0, 1, 1), (2, 1, -1)), "store.ratchets[2].withdraw: got '-1'"),
        ("curve.csv", "{2025-04-01: 20, 2025-05-01: 0}", "is 0 on 2025-05-01, and lognormal"),
        ("curve.csv", "{2025-04-01: 20, 2025-05-01: x}", "price.forward at 2025-05-01: got 'x'"),
        ("curve.csv", "lost.csv", "price.forward: there is no file 'lost.csv'"),
        ("curve.csv", "{file: curve.csv, colum: price}", "Did you mean 'column'?"),
        (ONE, TWO + "[[1, 0.5], [0.4, 1]]", "price.correlation: row 1, column 2 is 0.5. Make"),
        (ONE, TWO + "1.5", "between -1 and 1"),
        (ONE, THREE + "0.5", "give 3 row(s)"),
        (ONE, THREE + "[[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]", "not positive semi-def"),
        ("1.06455", "106", "write 30% as 0.3"),
        ("start: 0", "start: 2, minimum: 2", "store.end: empty cannot be reached, because the min"),
        (
            "empty, inject: 1",
            "full, inject: 0.1",
            "only be from 0 to 4. Change end or start, raise",
        ),
        (
            "start: 0",
            "periods: [{first: 2025-04-02, last: 2025-04-09, minimum: 5}]",
            "5 on 2025-04-02",
        ),
        (
            "start: 0",
            "periods: [{first: 2024-04-02, last: 2024-04-09, inject: 0}]",
            "no step starts",
        ),
        ("calendar:", "discount: {rate: 5}\ncalendar:", "Write 5% as 0.05"),
        ("calendar:", "version: 2\ncalendar:", "Upgrade rlmc"),
        ("calendar:", "discount: &a [*a]\ncalendar:", "refers to itself"),
        ("store: {", "store: [", "not valid YAML"),
    ],
)
def test_a_faulty_case_gets_one_plain_message(solve, old, new, words):
    assert old in CASE
    status, printed, message = solve(CASE.replace(old, new))
    assert (status, printed, message.count("\n")) == (2, "", 1)
    assert words in message and "case.yaml" in message


def test_a_missing_month_is_not_papered_over(solve):
    curve = "date,price\n" + "".join(f"2025-0{month}-01,20\n" for month in (3, 4, 6, 7))
    assert "does not cover 2025-05-01 to" in solve(CASE, curve)[2]


def test_the_manuals_cases_run(solve):
    for case in blocks(ROOT / "docs" / "case-files.md", "yaml"):
        curve = "date,price\n" + "".join(
            f"{day},20\n" for day in pd.date_range("2025-04", "2026-04", freq="MS").date
        )
        status, printed, _ = solve(case, curve, "--accuracy", "0.3")
        assert status == 0 and "extrinsic" in printed


def test_a_missing_day_is_named(solve):
    days = pd.date_range("2025-04-01", periods=40).delete(2).date
    status, _, message = solve(CASE, "date,price\n" + "".join(f"{day},20\n" for day in days))
    assert status == 2 and "does not cover 2025-04-03," in message


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("empty", "Empty"),
        *(("2025-04-01", day) for day in ("1 Apr 2025", "2025/04/01", "01.04.2025", "1-Apr-2025")),
        ("store: {capacity: 10,", "store:\xa0{capacity:\xa010\xa0,"),
        ("calendar:", "# coût\xa0à vérifier\ncalendar:"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_what_people_type_means_the_same(tmp_path, old, new, encoding):
    (tmp_path / "curve.csv").write_text(CURVE)
    (tmp_path / "plain.yaml").write_text(CASE)
    (tmp_path / "typed.yaml").write_text(CASE.replace(old, new), encoding=encoding)
    plain, typed = (storage(**read_case(tmp_path / f"{name}.yaml")) for name in ("plain", "typed"))
    assert typed.recipe == plain.recipe


def test_results_never_replace_the_curve(solve, tmp_path):
    (tmp_path / "monthly.csv").write_text(CURVE)
    status, _, message = solve(
        CASE.replace("curve.csv", "monthly.csv"), CURVE, "--out", str(tmp_path)
    )
    assert status == 2 and "would replace" in message
