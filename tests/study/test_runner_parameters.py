"""Parameter files are read by the type of each default, and mistakes get a plain message."""

import nbformat
import pytest

from rlmc.study.errors import InputError
from rlmc.study.runner.parameters import read_defaults, read_values

DEFAULTS = {
    "output_dir": "",
    "paths": 10,
    "fee": 0.5,
    "exact": True,
    "sizes": [1, 2],
    "rates": [1, 2.5],
    "shape": None,
}


def read(tmp_path, content):
    path = tmp_path / "p.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_values(path, DEFAULTS)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("paths: 1e5", {"paths": 100_000}),
        ("paths: 2.5E+3", {"paths": 2500}),
        ("paths: 10_000\t", {"paths": 10_000}),
        ("paths: 9007199254740993", {"paths": 9007199254740993}),
        ("fee: 1e5", {"fee": 1e5}),
        ("fee: -2", {"fee": -2.0}),
        ("sizes: [1e3, 20]", {"sizes": [1000, 20]}),
        ("rates:\n- 1\n- 1e-3", {"rates": [1.0, 0.001]}),
        ("exact: NO", {"exact": False}),
        ("output_dir: 2024-01-31", {"output_dir": "2024-01-31"}),
        ("shape: [1e2, 0.5, flat, '7', null]", {"shape": [100, 0.5, "flat", "7", None]}),
        ("shape: None", {"shape": None}),
        ("---\npaths: 5\n---\n", {"paths": 5}),
    ],
)
def test_values_take_the_type_of_their_default(tmp_path, text, values):
    assert repr(read(tmp_path, text)) == repr(values)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_are_read(tmp_path, encoding):
    content = "paths: 5\r\noutput_dir: résultats\r\n".encode(encoding)
    assert read(tmp_path, content) == {"paths": 5, "output_dir": "résultats"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("fee: 1\npahts: 5", "line 2: pahts: unknown parameter. Did you mean 'paths'"),
        ("zzz: 5", "Choose from: output_dir, paths"),
        ("paths: 1\npaths: 2", "line 2: 'paths' is set twice, first on line 1"),
        ("paths: 2.5", "paths: must be a whole number.* not '2.5'"),
        ("paths: true", "must be a whole number"),
        ("paths: 010", "must be a whole number"),
        ("paths: 1,000", "must be a whole number"),
        ("paths:", "not an empty value"),
        ("paths: [1]", "not a list"),
        ("paths: {a: 1}", "not nested names"),
        ("fee: .nan", "must be a number"),
        ("fee: 1e999", "must be a number"),
        ("exact: 1", "must be true or false"),
        ("output_dir: 3", "must be text, in quotes"),
        ("sizes: 3", r"must be a list, such as \[1, 2\]"),
        ("sizes: [1,000, 2,000]", "items must each be a whole number"),
        ("sizes: [1, 2", "line 1: not valid YAML"),
        ("# nothing", "is empty"),
        ("paths = 5", "`name: value` lines"),
        ("paths: 5\n---\nfee: 1", "one set of"),
        ("fee: 1\nlabel: coût".encode("cp1252"), "line 2: not UTF-8"),
        ("paths: 5".encode("utf-16-le"), "Save it as plain UTF-8"),
        ("paths: x\nfee: y", "(?s)paths: must.*fee: must"),
    ],
)
def test_mistakes_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def notebook_with(tmp_path, source, tags=("parameters",)):
    cell = nbformat.v4.new_code_cell(source, metadata={"tags": list(tags)})
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "01_a.ipynb")
    return tmp_path / "01_a.ipynb"


def test_defaults_come_from_the_tagged_cell(tmp_path):
    source = 'output_dir = ""\nfee: float = -1.0  # u = 0 is free\nsizes = [\n    1_000,\n]'
    defaults = {"output_dir": "", "fee": -1.0, "sizes": [1000]}
    assert read_defaults(notebook_with(tmp_path, source)) == defaults


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("step = 1 / 200", "has `step = 1 / 200`"),
        ("sizes = [[1]]", "flat list"),
        ("import numpy", "has `import numpy`"),
        ("seed = 0", 'add `output_dir = ""`'),
    ],
)
def test_the_tagged_cell_must_be_flat_and_literal(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        read_defaults(notebook_with(tmp_path, source))


def test_a_notebook_needs_the_tagged_cell(tmp_path):
    with pytest.raises(InputError, match="needs one cell tagged 'parameters'"):
        read_defaults(notebook_with(tmp_path, "seed = 0", tags=()))
