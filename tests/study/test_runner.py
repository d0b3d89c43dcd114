"""`rlmc run` on a tiny generated study, with real kernels."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest

from rlmc.cli import main
from rlmc.study.runner.plan import plan

# Writes what `Outputs.figure` would, without the seconds that importing matplotlib takes.
SAVE = """
from pathlib import Path
from rlmc import study

class Figure:
    def savefig(self, path, **options):
        path.write_text(repr(paths))

out = study.Outputs(output_dir, {name!r})
out.figure(Figure(), figure, "A caption.")
out.claim("It holds", section="5.1", paper=100, ours=paths, rule="within")
"""
HANG = """
import os, subprocess, sys, time
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
Path("pids.tmp").write_text(f"{os.getpid()} {child.pid}")
Path("pids.tmp").rename("pids")
time.sleep(120)
"""


def add_notebook(name, last_cell="pass", saves_as=None):
    parameters = f'output_dir = ""\nseed = 0\npaths = 1\nprices = ""\nfigure = "of_{name}"'
    cells = [
        nbformat.v4.new_markdown_cell("# A title"),
        nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(SAVE.format(name=saves_as or name)),
        nbformat.v4.new_code_cell(last_cell.strip()),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, f"notebooks/{name}.ipynb")
    Path(f"params/paper/{name}.yaml").write_text("output_dir: outputs\npaths: 1e2\n")
    Path(f"params/quick/{name}.yaml").write_text("output_dir: outputs/quick\npaths: 2\n")


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    folder = tmp_path.resolve() / "my {study}"
    for name in ("notebooks", "params/paper", "params/quick"):
        (folder / name).mkdir(parents=True)
    monkeypatch.chdir(folder)
    add_notebook("01_first")
    add_notebook("02_second")
    return folder


def published():
    files = (path for path in Path("outputs").rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if "executed" not in path.parts}


@pytest.fixture
def earlier():
    """The files of an earlier run."""
    for name in ("README.md", "manifest.json", "figures/of_01_first.png"):
        Path("outputs", name).parent.mkdir(parents=True, exist_ok=True)
        Path("outputs", name).write_text("earlier")
    record = {"format": 1, "figures": {"of_01_first": ""}, "tables": {}, "claims": [], "run": {}}
    Path("outputs/records").mkdir()
    Path("outputs/records/01_first.json").write_text(json.dumps(record))
    return published()


def test_a_run_publishes_and_a_rerun_replaces_only_its_own(root, monkeypatch, capsys):
    # A kernelspec of the user's, which must not be the one that runs.
    (root / "jupyter/kernels/python3").mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (root / "jupyter/kernels/python3/kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(root / "jupyter"))
    # Nor do the user's plotting settings reach the kernel.
    (root / "ipython/profile_default/startup").mkdir(parents=True)
    (root / "ipython/profile_default/startup/svg.py").write_text("from_the_profile = True")
    monkeypatch.setenv("IPYTHONDIR", str(root / "ipython"))
    monkeypatch.setenv("MPLBACKEND", "Agg")
    checks = [
        f"import os, sys\nassert sys.prefix == {sys.prefix!r}",
        "assert 'inline' in os.environ['MPLBACKEND'] and 'from_the_profile' not in dir()",
    ]
    add_notebook("02_second", "\n".join(checks))

    assert main(["run"]) == 0
    printed = capsys.readouterr()
    assert "[2/2] 02_second: done, cell 4 of 4" in printed.err
    assert "\r" not in printed.err
    assert "Results are in outputs." in printed.out
    assert Path("outputs/figures/of_01_first.png").read_text() == "100"
    assert root.name not in Path("outputs/executed/01_first.ipynb").read_text(encoding="utf-8")
    assert "| as printed | 2 | 0 | 0 |" in Path("outputs/README.md").read_text(encoding="utf-8")

    Path("mine.yaml").write_text(f"figure: renamed\nseed: 7\nprices: '{root / 'prices.csv'}'")
    assert main(["run", "1", "--params", "mine.yaml", "--out", "outputs"]) == 0
    assert {path.stem for path in Path("outputs/figures").iterdir()} == {"renamed", "of_02_second"}
    page = Path("outputs/README.md").read_text(encoding="utf-8")
    assert "| as printed | 1 | 1 | 0 |" in page
    assert "--params paper`:** 01_first." in page
    first, second = json.loads(Path("outputs/manifest.json").read_text())["notebooks"].values()
    merged = {"seed": 7, "paths": 1, "prices": "prices.csv", "figure": "renamed"}
    assert (first["parameters"], first["seeds"]) == (merged, {"seed": 7})
    assert second["parameter_set"] == "paper"
    assert {"python", "numpy", "numba"} <= second["versions"].keys()
    assert second["hardware"]["cores"] >= 1
    assert not any(root.name.encode() in content for content in published().values())


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero"),
        ("import os; os._exit(1)", "the kernel died"),
        ("raise SystemExit", "it exited before the notebook's end"),
    ],
)
def test_a_failure_names_the_cell_and_changes_nothing(earlier, capsys, cell, cause):
    add_notebook("01_first", cell)
    assert main(["run"]) == 1
    assert f"01_first failed in cell 4 of 4 (`{cell}`): {cause}" in capsys.readouterr().err
    assert published() == earlier
    assert [path.name for path in Path("outputs/executed").iterdir()] == ["01_first.failed.ipynb"]


def test_a_cell_that_hangs_is_stopped(earlier, capsys):
    add_notebook("01_first", "import time; time.sleep(120)")
    assert main(["run", "--cell-timeout", "1"]) == 1
    assert "it ran for over 1 s. Allow more with --cell-timeout" in capsys.readouterr().err
    assert published() == earlier


def test_a_copied_notebook_cannot_replace_the_results_of_its_original(earlier, capsys):
    add_notebook("03_copy", saves_as="01_first")
    assert main(["run", "03"]) == 1
    assert 'Write `study.Outputs(output_dir, "03_copy")`' in capsys.readouterr().err
    assert published() == earlier


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_changes_nothing_and_leaves_no_process(earlier, stop):
    add_notebook("01_first", HANG)
    command = [sys.executable, "-m", "rlmc", "run", "--cell-timeout", "100"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as runner:
        while runner.poll() is None and not Path("pids").exists():
            time.sleep(0.05)
        started = [psutil.Process(int(pid)) for pid in Path("pids").read_text().split()]
        runner.send_signal(stop)
        _, errors = runner.communicate(timeout=100)
    assert runner.returncode == 128 + stop
    assert f"01_first was interrupted by {stop.name} in cell 4 of 4" in errors
    assert "Traceback" not in errors
    assert published() == earlier
    assert not [p for p in started if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


def test_a_mistake_for_the_last_notebook_stops_the_first(capsys):
    Path("params/paper/02_second.yaml").write_text("pahts: 5")
    assert main(["run"]) == 2
    assert "line 1: pahts: unknown parameter. Did you mean 'paths'?" in capsys.readouterr().err
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["02_secnod"], "no notebook '02_secnod'. Did you mean '02_second'?"),
        (["--params", "quik"], "Did you mean 'quick'?"),
        (["--params", "params"], "holds no parameter files"),
        (["1", "--params", "params"], "01_first.yaml does not exist"),
        (["--out", "README.md/results"], "README.md is not a writable folder"),
        (["--out", "."], "would replace README.md"),
    ],
)
def test_a_wrong_request_gets_a_plain_message(capsys, arguments, message):
    Path("README.md").write_text("The project's own.")
    assert main(["run", *arguments]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", ["2", "02", "02_second", "second", "notebooks/02_second.ipynb"])
def test_a_notebook_is_named_by_number_stem_or_path(root, name):
    assert [job.notebook for job in plan([name], "paper")] == [root / "notebooks/02_second.ipynb"]


def test_the_study_is_found_from_inside_or_by_a_notebook_s_path(root, monkeypatch):
    monkeypatch.chdir(root / "notebooks")
    assert [job.folder for job in plan([], "quick")] == [root / "outputs/quick"] * 2
    monkeypatch.chdir(root.parent)
    assert plan([f"{root.name}/notebooks/01_first.ipynb"], "paper")[0].folder == root / "outputs"


@pytest.mark.parametrize(
    ("params", "stems"),
    [
        ("mine", ["02_second"]),
        ("mine/02_second.yaml", ["02_second"]),
        ("any.yaml", ["01_first", "02_second"]),
    ],
)
def test_own_parameters_imply_notebooks_and_spare_the_committed_results(root, params, stems):
    Path("mine").mkdir()
    for name in ("mine/02_second.yaml", "any.yaml"):
        Path(name).write_text("seed: 3")
    jobs = [(job.notebook.stem, job.parameters["seed"], job.folder) for job in plan([], params)]
    assert jobs == [(stem, 3, root / "outputs/custom") for stem in stems]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rlmc", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "usage: rlmc" in result.stdout and "argparse" in imported
    assert not imported & {"papermill", "matplotlib", "pandas", "numba"}


def test_with_two_workers_a_failure_spares_the_notebook_beside_it(root, capsys):
    add_notebook("01_first", "raise ValueError('no')")
    assert main(["run", "--workers", "2"]) == 1
    assert "01_first failed" in capsys.readouterr().err
    assert [path.stem for path in root.glob("outputs/records/*")] == ["02_second"]
