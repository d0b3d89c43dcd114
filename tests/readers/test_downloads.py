"""Real downloads, against readings made apart from this reader."""

import json

import pytest

from rlmc.market import read_prices

REAL = [
    "aemo_tas1_2024-10.csv",
    "caiso_dam_2019-11.csv",
    "eia_henry_hub_export.csv",
    "elexon_system_prices_2025.csv",
    "energinet_dk2_2024.csv",
    "energy_charts_de_2023.csv",
    "ercot_rt_hourly_2023.csv",
    "ercot_rtm_2010-12.xlsx",
    "smard_de_2023-2024.csv",
    "smard_english_2018-2019.csv",
]


@pytest.mark.parametrize("name", REAL)
def test_real_downloads(real_prices, name):
    expected = json.loads((real_prices / "expected.json").read_text(encoding="utf-8"))[name]
    options = {"column": expected["column"], "where": expected.get("filter")}
    found = read_prices(real_prices / name, **options).summary()
    for key in ("n", "step_minutes", "mean", "min", "max"):
        assert found[key] == pytest.approx(expected[key], abs=1e-6)
    ends = [expected["first"], expected["last"]]
    if name.startswith(("aemo", "ercot")):  # nothing in these gives the offset
        assert [found["first"], found["last"]] == [time[:19] for time in ends]
        found = read_prices(real_prices / name, timezone=expected["timezone"], **options).summary()
    assert [found["first"], found["last"]] == ends
