"""How the package is put together."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rlmc
from tests.files import DATA

PACKAGE = Path(rlmc.__file__).parent
# From the bottom up. A module imports from its own folder, or from those in earlier rows.
CORE = [
    ["support"],
    ["problems"],
    ["bases"],
    ["bellman", "models"],
    ["policies"],
    ["solvers"],
    ["valuation"],
    ["api"],
]
APPLICATIONS = [["sddp", "readers"], ["storage"], ["battery"], ["market"]]
FRONT_ENDS = [["__init__"], ["study"], ["cli"], ["__main__"]]
LAYER_OF = {
    name: row for row, names in enumerate(CORE + APPLICATIONS + FRONT_ENDS) for name in names
}
BEYOND_THE_CORE = {name for names in APPLICATIONS for name in names} | {"study", "cli"}
# Two released functions of `rlmc.models` hand over to an application, and import it when called.
HANDOVERS = {"rlmc.models.stores": "storage", "rlmc.models.reservoirs": "sddp"}
SOURCES = {
    ".".join(["rlmc", *path.relative_to(PACKAGE).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The package's modules that it imports anywhere, even late or for types only."""
    found = set()
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in SOURCES else node.module for name in inner}
    return found & SOURCES.keys()


def package_of(module):
    return [*module.split("."), "__init__"][1]


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_imports_point_down():
    pairs = {(m, package_of(other)) for m in SOURCES for other in imports(m)}
    assert ("rlmc.solvers.regress_later", "bellman") in pairs
    upward = {
        (module, folder)
        for module, folder in pairs
        if folder != package_of(module) and LAYER_OF[folder] >= LAYER_OF[package_of(module)]
    }
    assert upward == set(HANDOVERS.items())


def test_the_papers_problems_load_no_application(tmp_path):
    code = f"""
import sys, rlmc
from rlmc.models import arbitrage, hydro, microgrid
for problem in arbitrage(steps=6, rate=2), hydro(steps=4), microgrid(steps=4):
    rlmc.solve(problem, rlmc.RegressLater(points=100))
    rlmc.save(rlmc.solve_to(problem, gap=0.05).policy, "policy.npz")
    rlmc.certify(rlmc.load("policy.npz"), 50, bound_paths=8)
folders = {{name.split(".")[1] for name in sys.modules if name.startswith("rlmc.")}}
print("solvers" in folders, folders & {BEYOND_THE_CORE}, {{"highspy", "pydantic"}} &
set(sys.modules))
"""
    path = os.pathsep.join([str(PACKAGE.parent), os.environ.get("PYTHONPATH", "")])
    assert python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}) == "True set() set()"


def test_a_policy_of_cuts_loads_in_a_program_that_has_named_nothing_linear():
    file = DATA / "policies" / "format2_cuts.npz"
    assert python(f"import rlmc; print(rlmc.load({str(file)!r}).solver)").startswith("Cuts(")


def test_class_names_are_unique():
    nodes = (node for tree in SOURCES.values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert names["RegressLater"] == 1
    assert [name for name, times in names.items() if times > 1] == []


def test_no_import_leads_back_to_itself():
    order = TopologicalSorter({module: imports(module) for module in SOURCES}).static_order()
    assert len(list(order)) == len(SOURCES)


def test_only_policy_files_know_the_models():
    users = {m for m in SOURCES if any(package_of(other) == "models" for other in imports(m))}
    mathematics = {"bellman", "policies", "solvers", "valuation"}
    assert {m for m in users if package_of(m) in mathematics} == {"rlmc.policies.files"}


@pytest.mark.parametrize("module", sorted(SOURCES))
def test_private_names_stay_in_their_own_module(module):
    nodes = list(ast.walk(SOURCES[module]))
    imported = {a.name for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names}
    of_others = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "super()")
    }
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {n.attr for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)}
    of_libraries = {"_replace", "_asdict", "_make", "_fields", "_repr_html_"}
    of_libraries.add("_cache")  # numba's, which `numba_extras` can do without
    private = {name for name in imported | of_others if re.match("_[^_]", name)}
    assert private - own - of_libraries == set()


def test_the_library_loads_no_plotting_or_jupyter():
    heavy = {"matplotlib", "IPython", "papermill"}
    code = f"import sys, rlmc; rlmc.solve; print({heavy} & set(sys.modules))"
    assert python(code) == "set()"


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "rlmc", ignore=shutil.ignore_patterns("__pycache__"))
    # Files in the way of the cache folders stop root too, which permissions would not.
    for package in list((tmp_path / "rlmc").rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    code = "import rlmc; print(rlmc.models.arbitrage().steps, rlmc.__file__)"
    assert python(code, cwd=tmp_path, env=os.environ | blocked).startswith(f"200 {tmp_path}")


@pytest.mark.parametrize(
    "file", sorted(PACKAGE.parent.glob("benchmarks/*.py")), ids=lambda file: file.stem
)
def test_the_benchmarks_import_only_names_that_the_package_has(file):
    """Some need peers that are not installed, so nothing else would run their imports."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rlmc"):
            exec(ast.unparse(node), {})
