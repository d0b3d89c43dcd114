"""Results are replaced all together or not at all, and kept tidy. No kernel starts here."""

import base64
import errno
import io
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numba
import numpy as np
import pandas as pd
import pytest
from nbformat import v4
from PIL import Image

from rlmc import study
from rlmc.study.runner import deferred, signals, tidy
from rlmc.study.runner.plan import Job
from rlmc.support import atomic, compiled

OLD = {"a.csv": "old", "gone.csv": "old", "tables/z.csv": "old"}
NEW = {"a.csv": "new", "b.csv": "new", "tables/z.csv": "new"}


def write(folder, texts):
    for name, text in texts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def read(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def refuse(monkeypatch, locked, error):
    replace = Path.replace

    def unless_locked(source, target):
        if source == locked:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_locked)


@pytest.mark.parametrize("locked", OLD)
def test_one_locked_file_changes_nothing_and_the_run_is_kept(tmp_path, monkeypatch, locked):
    write(tmp_path, OLD)
    refuse(monkeypatch, tmp_path / locked, PermissionError(13, "Permission denied"))
    with (
        pytest.raises(OSError, match="Close it") as caught,
        atomic.StagingFolder(tmp_path) as stage,
    ):
        write(stage.files, NEW)
        stage.publish(obsolete=["gone.csv"])
    (kept,) = tmp_path.glob("unpublished-*")
    assert str(kept) in str(caught.value) and str(tmp_path / locked) in str(caught.value)
    assert read(tmp_path) == OLD | {f"{kept.name}/{name}": text for name, text in NEW.items()}


def test_a_stage_killed_as_it_publishes_is_undone_and_a_live_one_is_spared(tmp_path, monkeypatch):
    write(tmp_path, OLD)
    with atomic.StagingFolder(tmp_path) as live:
        with monkeypatch.context() as patch:
            refuse(patch, tmp_path / "tables/z.csv", KeyboardInterrupt)
            patch.setattr(atomic, "_undo", sys.exit)
            with pytest.raises(SystemExit), atomic.staging(tmp_path) as staged:
                write(staged, NEW)
        assert (tmp_path / "a.csv").read_text() == "new"
        atomic.StagingFolder(tmp_path).discard()
        assert list(tmp_path.glob(".staging-*")) == [live.scratch]
    assert read(tmp_path) == OLD


def test_a_stage_of_another_process_is_cleared_only_once_that_is_killed(tmp_path):
    # It waits in an exit handler, which is where a notebook run by papermill publishes.
    code = (
        "import atexit, sys; from rlmc.support.atomic import StagingFolder; "
        "atexit.register(input, 'waiting\\n'); stage = StagingFolder(sys.argv[1])"
    )
    command = [sys.executable, "-c", code, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline().strip() == b"waiting"
        atomic.StagingFolder(tmp_path).discard()
        assert len(list(tmp_path.iterdir())) == 1
        other.kill()
    atomic.StagingFolder(tmp_path).discard()
    assert not list(tmp_path.iterdir())


def test_a_live_stage_of_an_older_release_is_spared(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    scratch = tmp_path / ".staging-older"
    (scratch / "new").mkdir(parents=True)
    with (scratch / "lock").open("wb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        atomic.StagingFolder(tmp_path).discard()
        assert (scratch / "new").is_dir()
    atomic.StagingFolder(tmp_path).discard()
    assert not scratch.exists()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_publishes_and_spares_live_stages(tmp_path, monkeypatch, code):
    def no_locks(*_):
        raise OSError(code, "No locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    with atomic.StagingFolder(tmp_path) as live:
        with atomic.staging(tmp_path) as staged:
            write(staged, NEW)
        assert live.files.is_dir()
    assert read(tmp_path) == NEW


@pytest.mark.parametrize("succeeds", [True, False])
def test_under_papermill_results_wait_for_the_last_cell(tmp_path, monkeypatch, succeeds):
    frame, at_exit = pd.DataFrame({"value": [1]}), []
    study.Outputs(tmp_path, "01_a").table(frame, "old", "")
    kernel = SimpleNamespace(get_parent=lambda _: {"content": {"allow_stdin": False}})
    shell = SimpleNamespace(kernel=kernel, last_execution_succeeded=succeeds)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(deferred, "atexit", SimpleNamespace(register=at_exit.append))
    for name in ("abandoned", "new"):
        study.Outputs(tmp_path, "01_a").table(frame, name, "")
    assert set(read(tmp_path / "tables")) == {"old.csv"}
    for finish in at_exit:
        finish()
    table = "tables/new.csv" if succeeds else "tables/old.csv"
    assert set(read(tmp_path)) == {"records/01_a.json", table}


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs POSIX signals")
@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN])
def test_a_hangup_stops_a_run_except_under_nohup(monkeypatch, handler):
    monkeypatch.setattr(signal, "getsignal", lambda _: handler)
    assert (signal.SIGHUP in signals.stopping()) == (handler == signal.SIG_DFL)


def test_a_full_cache_disk_does_not_stop_a_kernel(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_save_data", full)

    @compiled.kernel
    def doubled(x):
        return 2 * x

    assert doubled(2) == 4
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_kept_notebook_tells_nothing_of_the_machine(tmp_path):
    job = Job(tmp_path / "notebooks/01_a.ipynb", {"n": 9}, "paper", tmp_path / "outputs", tmp_path)
    pixels = np.random.default_rng(0).integers(256, size=(60, 60, 3), dtype=np.uint8)
    Image.fromarray(pixels).save(file := io.BytesIO(), "png")
    png = base64.b64encode(file.getvalue()).decode()
    noise = "rlmc: compiling for a few seconds.\n\rfit: 50%|## |\r     \r"
    warning = f"{tmp_path}/x.py:3: AccuracyWarning: Too few paths.\n  solve()\n"
    widget = {"application/vnd.jupyter.widget-view+json": {"model_id": "1"}, "text/plain": "Box"}
    outputs = [
        v4.new_output("stream", name="stderr", text=noise),
        v4.new_output("stream", name="stderr", text=warning),
        v4.new_output("display_data", widget),
        v4.new_output("display_data", {"image/png": png}),
        v4.new_output("stream", name="stdout", text=f"Read {tmp_path}/prices.csv"),
    ]
    hidden = {"tags": ["hide-input"], "jupyter": {"source_hidden": True}}
    links = "[a](02_b.ipynb) [b]({}docs/x.md#y) [c]({}README.md) [d](https://example.org/x.md)"
    cells = [
        v4.new_markdown_cell(links.format("../", "../outputs/")),
        v4.new_code_cell(f"output_dir = '{tmp_path}'", metadata={"tags": ["injected-parameters"]}),
        v4.new_code_cell("", outputs=outputs, metadata=hidden | {"papermill": {"duration": 1}}),
    ]
    executed = tmp_path / "executed.ipynb"
    nbformat.write(v4.new_notebook(cells=cells, metadata={"papermill": {}}), executed)

    text = tidy.text(executed, job, tmp_path / "staged")
    assert tmp_path.name not in text and "papermill" not in text
    prose, parameters, code = nbformat.reads(text, as_version=4).cells
    assert prose.source == links.format("../../", "../")
    assert parameters.source.endswith('n = 9\noutput_dir = ""')
    assert (code.id, code.metadata) == ("cell-2", hidden)
    warned, plot, _printed = code.outputs
    assert warned.text == "AccuracyWarning: Too few paths.\n"
    assert len(plot.data["image/png"]) < len(png) / 2
