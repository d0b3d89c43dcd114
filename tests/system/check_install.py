"""A wheel and a git URL, installed elsewhere and used from an empty folder: `make test-install`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))


def call(*command, cwd=None):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    place = tmp_path_factory.mktemp("install")
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", place, ROOT)
    call(sys.executable, "-m", "venv", place / "an env")
    scripts = place / "an env" / "bin"
    call(
        scripts / "python",
        "-m",
        "pip",
        "install",
        "-c",
        ROOT / "requirements.txt",
        *place.glob("*.whl"),
    )
    return scripts


def installed(scripts):
    package = next(scripts.parent.glob("lib/*/site-packages/rlmc"))
    return package, {path for path in package.rglob("*") if "__pycache__" not in path.parts}


def test_a_read_only_wheel_runs_the_study_and_a_report(scripts, tmp_path):
    (empty := tmp_path / "an empty folder").mkdir()
    package, before = installed(scripts)
    call("chmod", "-R", "a-w", package)
    try:
        call(scripts / "rlmc", "run", "--params", "quick", cwd=empty)
        assert "synthetic" in call(scripts / "rlmc", "value", cwd=empty)
        call(scripts / "rlmc", "init", "my study", cwd=empty)
    finally:
        call("chmod", "-R", "u+w", package)
    manifest = json.loads((empty / "outputs/quick/manifest.json").read_text())
    assert list(manifest["notebooks"]) == NOTEBOOKS
    assert json.loads((empty / "report/summary.json").read_text())["profit"] > 0
    assert installed(scripts)[1] == before
    assert (empty / "my study/notebooks/00_overview.ipynb").stat().st_mode & 0o200
    assert "10,827.21" in call(
        scripts / "rlmc", "solve", "params/cases/intrinsic.yaml", cwd=empty / "my study"
    )


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this copy is not a git checkout")
def test_a_git_url_installs_the_same_study(scripts, tmp_path):
    url = f"git+{ROOT.as_uri()}"
    call(scripts / "python", "-m", "pip", "install", "--no-deps", "--force-reinstall", url)
    call(scripts / "rlmc", "run", "00", "10", "--params", "quick", cwd=tmp_path)
    call(scripts / "rlmc", "value", cwd=tmp_path)
    assert (tmp_path / "outputs/quick/tables/published_cases.csv").exists()
    assert (tmp_path / "report/report.html").exists()
