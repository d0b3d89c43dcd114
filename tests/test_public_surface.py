"""Every name, argument and flag of each release still works. Never edit the stored lists."""

import json
from pathlib import Path

import pytest

from tests.surface import surface

RELEASES = sorted((Path(__file__).parent / "data").glob("surface_*.json"))


def breaks(then, now):
    """Whether a call that suited the arguments `then` could fail, or change, with those `now`."""
    was, is_now = ([a for a in listed if not a.startswith("*")] for listed in (then, now))
    newly_required = [argument for argument in now if argument not in then and "=" not in argument]
    or_now_optional = {*now, *(argument.partition("=")[0] for argument in now)}
    return is_now[: len(was)] != was or not set(then) <= or_now_optional or newly_required


@pytest.mark.parametrize("file", RELEASES, ids=lambda file: file.stem)
def test_the_released_surface_is_whole(file):
    released, today = json.loads(file.read_text()), surface()
    if file.stem == "surface_1":  # where it was the private `_fit`, which only solve() passed
        today["rlmc.Policy"].remove("*rule")
    assert released.keys() - today.keys() == set()
    assert {name: today[name] for name, then in released.items() if breaks(then, today[name])} == {}


@pytest.mark.parametrize(
    "now",
    [["b", "a", "*c=1"], ["a", "b"], ["a", "b", "*c=2"], ["a", "b", "*c=1", "*d"], ["a", "*b"]],
    ids=["reordered", "dropped", "other default", "newly required", "keyword only"],
)
def test_each_kind_of_break_is_noticed(now):
    then = ["a", "b", "*c=1"]
    assert breaks(then, now)
    assert not breaks(then, [*then, "*d=None"])
