"""What a reader sees: tables, captions, and a warning when the text is false."""

import math

import pandas as pd
import pytest
from matplotlib.figure import Figure

from rlmc import study
from rlmc.study.tables import ReadableTable, as_text
from tests.marks import NO_WARNINGS

FRAME = pd.DataFrame(
    {
        "value": [2.6371642, 1234.5678],
        "stderr": [0.0030709, math.nan],
        "decisions": [1.99e6, math.inf],
        "seconds": [0.0286843, math.nan],
        "exact": [True, False],
    },
    pd.Index(["<b>", "$1 or $2"], name="method"),
)


def test_errors_join_their_numbers_and_nothing_is_nan():
    assert as_text(FRAME).to_numpy().tolist() == [
        ["<b>", "2.6372 ± 0.0031", "1,990,000", "0.0287", "yes"],
        ["$1 or $2", "1,235", "∞", "–", "no"],
    ]
    html = ReadableTable(as_text(FRAME))._repr_html_()
    assert "&lt;b&gt;" in html and "<span>$</span>1 or" in html


def test_headers_pick_and_name_the_columns():
    assert list(as_text(FRAME, {"seconds": "time (s)"})) == ["method", "time (s)"]
    with pytest.raises(ValueError, match="no column 'second'. Did you mean 'seconds'"):
        as_text(FRAME, {"second": ""})


def test_a_figure_keeps_its_number_when_its_cell_runs_again(capsys):
    out = study.Outputs("", "06_arbitrage")
    for name in ("first", "second", "first"):
        out.show_figure(Figure(figsize=(1, 1)), name, f"The {name}.")
    out.show_table(FRAME, "numbers", "Numbers.")
    captions = [line for line in capsys.readouterr().out.splitlines() if " 6." in line]
    first, second = "Figure 6.1. The first.", "Figure 6.2. The second."
    assert captions == [first, second, first, "Table 6.1. Numbers."]


@NO_WARNINGS
def test_a_false_sentence_warns():
    study.expect(pd.Series([True, True]), "all is well")
    with pytest.warns(UserWarning, match="does not hold.*It says that all is well"):
        study.expect(pd.Series([True, False]), "all is well")
