"""`rlmc sweep` with real kernels, here and on a Dask cluster of separate processes."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest

import rlmc
from rlmc.cli import main
from rlmc.study.sweeps import pools, runs, worker

# Writes what `Outputs.table` would, without the time that importing pandas takes.
CELL = """
import os, random, time
from pathlib import Path
Path(signals, f"{size}-{os.getpid()}").touch()
while Path(signals, f"hold {size}").exists():
    time.sleep(0.02)
assert not Path(signals, f"fail {size}").exists(), "too large"
assert os.environ["NUMBA_NUM_THREADS"] == os.environ["OPENBLAS_NUM_THREADS"] == "1"
level = float((Path(case).parent / Path(case).read_text()).read_text())
low, spread = size * level, random.Random(seed).randint(1, 9)
rows = f"kind,value\\nlow,{low}\\nhigh,{low + spread}\\n"
Path(output_dir, "tables").mkdir(parents=True)
Path(output_dir, "tables", "values.csv").write_text(rows)
"""
SWEEP = """
notebook: tiny.ipynb
parameters: {case: ../my data/case.yaml}
grid: {size: [1, 2]}
seeds: [7]
files: [../my data/curve.csv]
table: values
"""
TABLE = "size,seed,kind,value\n1,7,low,10.0\n1,7,high,16.0\n2,7,low,20.0\n2,7,high,26.0\n"
FILE, OUT = "sweeps/mine.yaml", Path("outputs/sweeps/mine")


@pytest.fixture(autouse=True)
def signals(tmp_path, monkeypatch):
    """The folder through which a test and its kernels tell each other where they are."""
    home, folder = tmp_path.resolve() / "my {work}", tmp_path / "signals"
    for path in (home / "sweeps", home / "my data", folder):
        path.mkdir(parents=True)
    monkeypatch.chdir(home)
    parameters = 'output_dir = ""\nseed = 0\nsize = 1\ncase = ""'
    cells = [
        nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(f"signals = {str(folder)!r}{CELL}"),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), "sweeps/tiny.ipynb")
    Path(FILE).write_text(SWEEP)
    Path("my data/case.yaml").write_text("curve.csv")
    Path("my data/curve.csv").write_text("10")
    return folder


@pytest.fixture
def start():
    """Starts `python -m ...`, and kills at the test's end whatever is left of it."""
    started = []

    def start(*arguments, **options):
        started.append(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                each.kill()
        process.communicate()


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def kernels(signals, size):
    return [int(path.name.partition("-")[2]) for path in signals.glob(f"{size}-*")]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_failed_or_damaged_run_is_redone_and_no_other(signals, capsys):
    (signals / "fail 2").touch()
    assert main(["sweep", FILE]) == 1
    message = capsys.readouterr().err
    assert "size=2, seed=7 failed in cell 2 of 2" in message
    assert "AssertionError: too large" in message
    assert (OUT / "results.csv").read_text() == TABLE.partition("2,7")[0]
    assert len(list(OUT.glob("runs/*.failed.ipynb"))) == 1

    (signals / "fail 2").unlink()
    Path(FILE).write_text(SWEEP + "plot: {y: value, labels: {value: $ in and $ out_}}")
    assert main(["sweep", FILE]) == 0
    assert (OUT / "results.csv").read_text() == TABLE
    assert [len(kernels(signals, size)) for size in (1, 2)] == [1, 2]
    assert {path.name for path in OUT.iterdir()} == {"results.csv", "plot.png", "plot.pdf", "runs"}
    first = {path: path.read_bytes() for path in OUT.glob("*.*")}

    changed, cut = sorted(OUT.glob("runs/*"))
    changed.write_text(changed.read_text().replace("low,", "low,9"))
    cut.write_text(cut.read_text()[:50])
    assert main(["sweep", FILE]) == 0
    assert {path: path.read_bytes() for path in OUT.glob("*.*")} == first


def test_a_wrong_column_stops_the_sweep_at_its_first_result(signals, capsys):
    (signals / "hold 2").touch()
    Path(FILE).write_text(SWEEP + "plot: {y: valeu}")
    assert main(["sweep", FILE, "--workers", "2"]) == 2
    assert "no 'valeu' to plot. Did you mean 'value'?" in capsys.readouterr().err
    assert not any(map(alive, kernels(signals, 2)))


def test_a_worker_with_other_code_starts_no_kernel():
    run = runs.SweepRun("key", {}, {}, {}, "inputs", runs.software() | {"numpy": "0.1"})
    assert "instead of 0.1" in worker.perform(run, {}, 0, "token").failure


def test_an_interrupt_leaves_no_kernel_and_a_rerun_resumes(signals, start):
    (signals / "hold 2").touch()
    sweep = start("rlmc", "sweep", FILE, "--workers", 2, stderr=subprocess.PIPE, text=True)
    until(lambda: kernels(signals, 2) and list(OUT.glob("runs/[!.]*.json")))
    sweep.send_signal(signal.SIGINT)
    message = sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 128 + signal.SIGINT
    assert "Interrupted by SIGINT" in message
    assert "Traceback" not in message
    assert not any(map(alive, kernels(signals, 2)))

    (signals / "hold 2").unlink()
    assert main(["sweep", FILE]) == 0
    assert (OUT / "results.csv").read_text() == TABLE
    assert len(kernels(signals, 1)) == 1


def test_a_cluster_survives_a_lost_worker_and_gives_the_same_bytes(
    signals, start, tmp_path, capsys
):
    distributed = pytest.importorskip("distributed")
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    card = tmp_path / "scheduler.json"
    start("dask", "scheduler", *private, "--port", 0, "--scheduler-file", card, cwd=tmp_path)
    until(lambda: card.exists() and card.read_text().endswith("}"))
    address = json.loads(card.read_text())["address"]

    def add_worker(name):
        (tmp_path / name).mkdir(exist_ok=True)
        options = [*private, "--no-nanny", "--nthreads", 1, "--local-directory", "."]
        environment = os.environ | {"TMPDIR": str(tmp_path / name)}
        return start("dask", "worker", address, *options, cwd=tmp_path / name, env=environment)

    # `python -m` imports from its folder first, so this worker has an rlmc of its own.
    copy = tmp_path / "other" / "rlmc"
    shutil.copytree(Path(rlmc.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "_extra.py").touch()
    workers = {process.pid: process for process in map(add_worker, ["one", "other"])}
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    command = ["sweep", FILE, "--scheduler", address]
    assert main(command) == 2
    assert capsys.readouterr().err.count("has rlmc source") == 1
    (copy / "_extra.py").unlink()

    (signals / "hold 2").touch()
    sweep = start("rlmc", *command)
    (kernel,) = until(lambda: kernels(signals, 2))
    workers[psutil.Process(kernel).ppid()].kill()
    until(lambda: len(kernels(signals, 2)) == 2)  # The other worker has taken the run over.
    sweep.terminate()
    assert sweep.wait(60) == 128 + signal.SIGTERM
    until(lambda: not any(map(alive, kernels(signals, 2))))

    (signals / "hold 2").unlink()
    assert main(command) == 0
    assert main(["sweep", FILE, "--out", "here"]) == 0
    there, here = (
        {path.name: path.read_bytes() for path in folder.rglob("*.*")}
        for folder in (OUT, Path("here"))
    )
    assert there == here
    assert there["results.csv"].decode() == TABLE


def test_a_silent_scheduler_is_reported(monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_PATIENCE", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert main(["sweep", FILE, "--scheduler", address]) == 2
    assert f"No Dask scheduler answers at '{address}'" in capsys.readouterr().err


def test_missing_dask_is_reported(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["sweep", FILE, "--scheduler", "unused"]) == 2
    assert "pip install distributed" in capsys.readouterr().err


def test_files_that_no_sweep_wrote_are_not_replaced(capsys):
    Path("results.csv").write_text("mine")
    assert main(["sweep", FILE, "--out", "."]) == 2
    assert "No sweep wrote results.csv" in capsys.readouterr().err
