"""Parameter, case and sweep files as each release shipped them. Never edit them."""

from pathlib import Path

import pytest
import yaml

import rlmc
from rlmc.study.runner.plan import plan
from rlmc.study.sweeps.file import read as read_sweep

DATA = Path(__file__).parent / "data"


def released(kind):
    files = sorted(DATA.glob(f"params_*/{kind}/*.yaml"))
    return pytest.mark.parametrize("file", files, ids=lambda file: f"{file.parts[-3]}-{file.stem}")


@released("paper")
def test_a_parameter_file_is_read_whole(file, tmp_path):
    given = yaml.safe_load(file.read_text())
    del given["output_dir"]
    (job,) = plan([], str(file), tmp_path)
    assert {name: job.parameters[name] for name in given} == given


def start_of(store):
    start = store.get("start", 0)
    return store["capacity"] * float(start[:-1]) / 100 if isinstance(start, str) else start


@released("cases")
def test_a_case_file_gives_its_store(file):
    given = yaml.safe_load(file.read_text())
    problem = rlmc.models.storage(**rlmc.market.read_case(file))
    assert problem.steps == given["calendar"]["steps"]
    read = problem.recipe.arguments
    stores = given.get("stores") or [given["store"]]
    assert [store["capacity"] for store in read.get("stores") or [read["store"]]] == [
        store["capacity"] for store in stores
    ]
    starts = dict(zip(problem.inventory_names, problem.start_inventory, strict=True))
    for store in stores:
        assert starts[store.get("name", "inventory")] == pytest.approx(start_of(store))


@released("sweeps")
def test_a_sweep_file_is_read_whole(file):
    given, sweep = yaml.safe_load(file.read_text()), read_sweep(str(file))
    seeds = given["seeds"] if isinstance(given["seeds"], list) else list(range(given["seeds"]))
    assert sweep.grid == given["grid"] | {"seed": seeds}
    assert (Path(sweep.notebook.name).stem, sweep.table) == (given["notebook"], given["table"])
    assert [path.name for path in sweep.files] == [Path(f).name for f in given.get("files", [])]
    for name, value in given["parameters"].items():
        assert str(sweep.parameters[name]) == str(value)
    for name, value in given["plot"].items():
        assert getattr(sweep.plot, name) in (value, [value])
