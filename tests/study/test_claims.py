"""Verdicts follow the stated rules, and read as one line."""

import math

import numpy as np
import pytest

from rlmc import study


def claim(**fields):
    defaults = {"section": "5.1", "paper": 10, "ours": 10, "rule": "within"}
    return study.Outputs("", "06_arbitrage").claim("It holds", **defaults | fields)


@pytest.mark.parametrize(
    ("rule", "paper", "tolerance", "meets", "fails"),
    [
        ("within", 10, 0.25, 13.5, 13.6),
        ("within", 10, 0.25, 6.5, 6.4),
        ("within", -10, 0.25, -13.5, -13.6),
        ("within", 10, 0, 11, math.inf),
        ("at least", 10, 0.25, 6.5, 6.4),
        ("at least", -10, 0.25, -13.5, -13.6),
        ("at least", 10, 0, math.inf, 0),
        ("at most", 10, 0.25, 13.5, 13.6),
        ("at most", 10, 0, 0, math.inf),
        ("above", 10, 0, 11.1, 11),
        ("below", 10, 0, 8.9, 9),
    ],
)
def test_each_rule_turns_at_its_boundary(rule, paper, tolerance, meets, fails):
    fields = {"rule": rule, "paper": paper, "tolerance": tolerance, "error": 0.5}
    assert claim(ours=meets, **fields).verdict == "reproduced"
    assert claim(ours=fails, **fields).verdict == "differs"


def test_a_claim_displays_as_one_line():
    made = claim(paper=0.25, ours=np.float64(0.27123), error=0.0104, tolerance=0.2, why="unused")
    line = "§5.1 It holds (paper 0.25, ours 0.271 ± 0.010; rule: within 20%) → "
    assert repr(made) == line + "reproduced"
    assert made._repr_markdown_() == line + "**reproduced**"


def test_a_difference_shows_its_measure_and_cause():
    line = repr(claim(ours=3.14159, measure="time ratio", why="our grid\nis compiled"))
    assert "time ratio: paper 10, ours 3.142;" in line
    assert line.endswith("differs: our grid is compiled")


def test_close_numbers_keep_the_digits_that_tell_them_apart():
    assert "paper 2.699697, ours 2.699712;" in repr(claim(paper=2.699697, ours=2.6997123))


@pytest.mark.parametrize(("ours", "ending"), [(10, "agrees"), (11, "differs: a guess")])
def test_an_inferred_input_is_named_beside_whether_the_number_agrees(ours, ending):
    made = claim(ours=ours, inferred="the fee", why="a guess")
    assert made.verdict == "rests on an inferred input"
    assert repr(made).endswith(f"(the fee); the number {ending}")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ours": math.nan}, "ours must be one finite number"),
        ({"ours": -math.inf}, "ours must be one finite number"),
        ({"ours": [1, 2]}, "ours must be one finite number"),
        ({"paper": math.inf}, "paper must be one finite number"),
        ({"error": -1}, "error must be 0 or more"),
        ({"rule": "at_least"}, "Did you mean 'at least'"),
        ({"rule": "above", "tolerance": 0.1}, "takes no tolerance"),
    ],
)
def test_a_claim_that_cannot_be_judged_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        claim(**fields)
