"""The committed notebooks and parameter files keep the conventions that the runner relies on."""

import json
import re

import nbformat
import papermill
import pytest
import yaml

from rlmc.study.runner.parameters import read_defaults, read_values
from tests.files import ROOT

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
FOLDERS = {"paper": "outputs", "quick": "outputs/quick"}
ABSOLUTE_PATH = re.compile(
    r"(?<![\w./])/(home|Users|root|work|tmp|var|opt|usr|mnt|private)/|\b[A-Z]:\\\\Users|site-packages"
)

each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.mark.parametrize("kind", FOLDERS)
def test_notebooks_and_parameter_files_pair_up(kind):
    files = sorted(path.name for path in ROOT.glob(f"params/{kind}/[!.]*"))
    assert files == [f"{notebook.stem}.yaml" for notebook in NOTEBOOKS]


@each_notebook
@pytest.mark.parametrize("kind", FOLDERS)
def test_parameters_are_valid_and_plain_papermill_reads_the_same(notebook, kind):
    file = ROOT / "params" / kind / f"{notebook.stem}.yaml"
    values = read_values(file, read_defaults(notebook))
    assert values["output_dir"] == FOLDERS[kind]
    plain = yaml.safe_load(file.read_text(encoding="utf-8"))
    assert repr(plain) == repr(values), "write 100000 for 1e5, and 2.0 where the default is a float"


@each_notebook
def test_papermill_sees_every_parameter(notebook):
    seen = papermill.inspect_notebook(str(notebook))
    assert list(seen) == list(read_defaults(notebook)), "keep to one '=' a line, comments included"


@each_notebook
def test_defaults_write_nothing(notebook):
    assert read_defaults(notebook)["output_dir"] == ""
    cells = nbformat.read(notebook, as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert set(re.findall(r"Outputs\((.*?)\)", code)) <= {f'output_dir, "{notebook.stem}"'}


@each_notebook
def test_a_notebook_holds_no_image_path_or_timing(notebook):
    assert re.fullmatch(r"\d\d_[a-z0-9_]+", notebook.stem)
    text = notebook.read_text(encoding="utf-8")
    content = json.loads(text)
    nbformat.validate(content)
    assert content["metadata"]["kernelspec"]["name"] == "python3"
    assert not re.search(r'"image/|data:image', text)
    assert not ABSOLUTE_PATH.search(text)
    for part in [content, *content["cells"]]:
        assert not {"papermill", "execution", "ExecuteTime"} & part["metadata"].keys()
        assert "injected-parameters" not in part["metadata"].get("tags", [])
