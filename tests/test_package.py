"""How the package is put together."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rlmc

PACKAGE = Path(rlmc.__file__).parent
# Anything not named here is the mathematics, at level 0. Imports may not point upwards.
LAYERS = {
    **dict.fromkeys(["_solvers", "models"], 1),
    **dict.fromkeys(["_solve", "_bounds", "_policy_file"], 2),
    **dict.fromkeys(["api", "__init__"], 3),
    **dict.fromkeys(["study", "market"], 4),
    **dict.fromkeys(["cli", "__main__"], 5),
}


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports_point_one_way(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("rlmc")):
            start = parts[: len(parts) - node.level] if node.level else ()
            named = [n for n in (node.module or "").split(".") if n not in ("", "rlmc")]
            target = [*start, *named, node.names[0].name][0]
            assert LAYERS.get(target, 0) <= LAYERS.get(parts[0], 0)
            assert {target, parts[0]} != {"_solvers", "models"}


def test_the_library_loads_no_plotting_or_jupyter():
    heavy = {"matplotlib", "IPython", "papermill"}
    code = f"import sys, rlmc; rlmc.solve; print({heavy} & set(sys.modules))"
    assert python(code) == "set()"


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "rlmc", ignore=shutil.ignore_patterns("__pycache__"))
    # Files in the way of the cache folders stop root too, which permissions would not.
    (tmp_path / "rlmc" / "_kernels" / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    code = "import rlmc; print(rlmc.models.arbitrage().steps, rlmc.__file__)"
    assert python(code, cwd=tmp_path, env=os.environ | blocked).startswith(f"200 {tmp_path}")
