"""The page that opens an output folder."""

from rlmc.study import scorecard
from rlmc.study.claims import Claim
from rlmc.study.records import Record


def gain(ours, measure):
    return Claim("Gain", "5.3", 4000, ours, 0, "within", 0.1, measure, "", "the price shape")


def test_findings_come_first_and_one_claim_has_one_row(tmp_path):
    record = Record("08_site", claims=[gain(5900, "printed"), gain(3900, "spread")])
    record.findings, record.run = {"It works.": "Mostly."}, {"parameter_set": "paper"}
    page = scorecard.page([record], tmp_path, tmp_path)
    assert page.index("1. **It works.** Mostly. ([08_site](executed/") < page.index("| Claim |")
    (row,) = (line.replace("&nbsp;", " ") for line in page.splitlines() if "Gain" in line)
    assert "(a) 5,900<br>(b) 3,900" in row and row.count("the price shape") == 1
    assert "(a) the number differs<br>(b) the number agrees" in row
