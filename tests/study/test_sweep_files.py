"""Sweep files, the keys of their runs, and their tables and plots. No kernel starts here."""

import shutil
from pathlib import Path, PureWindowsPath

import nbformat
import pytest

from rlmc.cli import main
from rlmc.study.errors import InputError
from rlmc.study.sweeps import file, paths, plot, results, runs
from tests.files import ROOT, blocks

SWEEP = """notebook: 1
table: values
grid: {size: [1, 2]}
"""
CODE = "study.folder()\nout.table(frame, 'values', 'A caption.')"


def write_notebook(code=CODE, **options):
    parameters = 'output_dir = ""\nseed = 0\nsize = 1\nrate = 0.5\ncase = ""\nwhere = []'
    cells = [
        nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(code, **options),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), "notebooks/01_tiny.ipynb")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    for name in ("notebooks", "params/cases"):
        (tmp_path / "study" / name).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "study")
    write_notebook()
    for name in ("case.yaml", "curve.csv", "params/cases/shipped.yaml"):
        Path(name).write_text(name)


def listed(text):
    Path("sweep.yaml").write_text(text)
    return runs.expand(file.read("sweep.yaml"))[0]


@pytest.mark.parametrize("method", ["show_table", "show_verdicts"])
def test_a_table_that_is_also_shown_can_be_swept(method):
    write_notebook(f"{CODE}\nout.{method}(frame, 'shown', 'A caption.')")
    assert len(listed(SWEEP.replace("values", "shown"))) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SWEEP + "version: 2\nnew: 1", "line 4: version: this rlmc reads `version: 1` only"),
        (SWEEP + "sedes: 3", "line 4: sedes: unknown key. Did you mean 'seeds'?"),
        (SWEEP.replace("table", "tabel"), "Did you mean 'table'?"),
        (SWEEP.replace("table: values", ""), "table is missing. Give one, as in `table: "),
        (SWEEP.replace("values", "value"), "no table 'value'. Did you mean 'values'?"),
        (SWEEP.replace(": 1\n", ": 01_tinny\n"), "Did you mean '01_tiny'?"),
        (SWEEP.replace("size", "sise"), "grid.sise: unknown parameter. Did you mean 'size'?"),
        (SWEEP.replace("2]", "2.5]"), "grid.size[2]: must be a whole number"),
        (SWEEP.replace("2]", "1.0]"), "grid.size: lists a value twice"),
        (SWEEP.replace("[1, 2]", "1"), "grid.size: needs a list"),
        (SWEEP + "table: values", "'table' is set twice"),
        (SWEEP + "parameters: [size]", "parameters: must hold indented"),
        (SWEEP + "parameters: {size: 1}", "in both 'parameters' and 'grid'"),
        (SWEEP + "parameters: {output_dir: a}", "use --out"),
        (SWEEP + "output_dir: a", "use --out"),
        (SWEEP + "zzz: 1", "Choose from: version, notebook, table, parameters, grid, seeds, files"),
        (SWEEP.replace("notebook", "notbook"), "Did you mean 'notebook'?"),
        (SWEEP + "parameters: &own {size: *own}", "refers to itself"),
        (SWEEP + "parameters: {case: cas.yaml}", "no file cas.yaml. Did you mean 'case.yaml'?"),
        (SWEEP + "files: [curves.csv]", "Did you mean 'curve.csv'?"),
        (SWEEP + "parameters: {seed: 1}\nseeds: 2", "and so is 'seed'"),
        (SWEEP + "seeds: 0", "seeds: must be a count"),
        (SWEEP + "seeds: 1e5", "200,000 runs"),
        (SWEEP + "plot: {x: size}", "line 4: plot.y is missing"),
        (SWEEP + "plot: {y: value, lines: sizes}", "Did you mean 'size'?"),
        (SWEEP + "plot: {y: value, log: x}", "plot.log: takes the names on the axes"),
        (SWEEP + "plot: {y: value, labels: {valeu: V}}", "Did you mean 'value'?"),
    ],
)
def test_a_mistake_gets_one_message(text, message):
    with pytest.raises(InputError) as caught:
        listed(text)
    problem, closing = str(caught.value).splitlines()
    assert message in problem
    assert closing == "Nothing was run."


def test_all_mistakes_are_reported_at_once():
    with pytest.raises(InputError, match=r"line 4.*\n.*line 5.*\nNothing"):
        listed(SWEEP + "parameters: {rate: high}\nseeds: few")


def test_each_wrong_item_of_a_list_gets_its_own_line():
    with pytest.raises(InputError, match=r"line 5: grid.size\[1\].*\n.*line 7: grid.size\[3\]"):
        listed("notebook: 1\ntable: values\ngrid:\n  size:\n  - a\n  - 1\n  - b")


def test_a_plot_over_seeds_that_the_notebook_lacks_gets_a_message():
    path = Path("notebooks/01_tiny.ipynb")
    path.write_text(path.read_text().replace("seed = 0", "other = 0"))
    with pytest.raises(InputError, match="01_tiny has no 'seed'"):
        listed("notebook: 1\ntable: values\nseeds: 2\nplot: {y: value}")


def test_a_key_follows_the_content_and_not_the_place(tmp_path, monkeypatch):
    def key(more=""):
        return listed(SWEEP + f"files: curve.csv\nparameters: {{case: case.yaml, {more}}}")[0].key

    first = key()
    shutil.copytree(".", tmp_path / "moved")
    monkeypatch.chdir(tmp_path / "moved")
    write_notebook(execution_count=3, outputs=[nbformat.v4.new_output("stream", text="new")])
    assert key() == key("rate: 5e-1") == first

    keys = [first, key("rate: 0.6")]
    for name in ("case.yaml", "curve.csv", "params/cases/shipped.yaml"):
        Path(name).write_text("changed")
        keys.append(key())
    write_notebook(CODE + "\nmore()")
    keys.append(key())
    monkeypatch.setattr(runs, "software", lambda: {"rlmc source": "other"})
    keys.append(key())
    assert len(set(keys)) == len(keys)


def test_an_absolute_path_is_sent_like_any_other():
    absolute = listed(SWEEP + f"parameters: {{case: '{Path.cwd() / 'case.yaml'}'}}")
    assert absolute == listed(SWEEP + "parameters: {case: case.yaml}")


def test_the_table_keeps_text_as_written():
    first, second = listed("notebook: 1\ntable: values\ngrid: {size: [1], where: [[], [a=b]]}")
    frame = results.gather([(first, "size,zone\n007,NA\n"), (second, "size,more\n1e-09,\n")])
    assert frame.to_csv(index=False).splitlines() == [
        "size,where,table_size,zone,more",
        "1,[],007,NA,",
        '1,"[""a=b""]",1e-09,,',
    ]


def test_the_plot_averages_over_seeds_and_nothing_else():
    every = listed(SWEEP.replace("}", ", rate: [1, 2]}") + "seeds: 2")
    csv = "kind,value\nlow,{seed}\nhigh,9\n"
    frame = results.gather((run, csv.format(**run.point)) for run in every)
    varied = ["size", "rate", "seed"]
    (axes,) = plot.figure(file.Plot("value", "size", [], [], [], {}), frame, varied).axes
    assert len(axes.containers) == 4
    means, _, (bars,) = axes.containers[0]
    assert means.get_xydata().tolist() == [[1, 0.5], [2, 0.5]]
    assert bars.get_segments()[0].tolist() == [[1, 0], [1, 1]]

    by_kind = plot.figure(file.Plot("value", "kind", [], ["rate"], ["value"], {}), frame, varied)
    assert [axes.get_title() for axes in by_kind.axes] == ["rate: 1", "rate: 2"]


def test_rows_that_the_plot_cannot_tell_apart_are_refused():
    frame = results.gather((run, "step,value\n1,5\n2,6\n") for run in listed(SWEEP))
    with pytest.raises(InputError, match="Several rows"):
        plot.check(file.Plot("value", "size", [], [], [], {}), frame, ["size"])


@pytest.mark.parametrize("name", ["battery_sizing", "params/sweeps/battery_sizing.yaml"])
def test_the_example_is_found_from_an_empty_folder(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", name, "--check"]) == 0
    assert "run(s) of 11_your_prices" in capsys.readouterr().out
    assert main(["sweep", name.replace("sizing", "size")]) == 2
    assert "Did you mean 'battery_sizing'?" in capsys.readouterr().err


def test_the_examples_in_the_manual_are_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("prices.csv").touch()
    assert [len(listed(text)) for text in blocks(ROOT / "docs/sweeps.md", "yaml")] == [6]


@pytest.mark.parametrize(
    ("other", "places", "route"),
    [
        (r"c:\work\data\p.csv", ["inputs/sweeps", "inputs/data/p.csv"], "../data/p.csv"),
        (r"D:\p.csv", ["inputs/C_/work/sweeps", "inputs/D_/p.csv"], "../../../D_/p.csv"),
        (r"\\a\b\p.csv", ["inputs/C_/work/sweeps", "inputs/_A_B/p.csv"], "../../../_A_B/p.csv"),
    ],
)
def test_inputs_on_any_windows_drive_have_a_place(other, places, route):
    both = [PureWindowsPath(r"C:\work\sweeps"), PureWindowsPath(other)]
    assert (paths.scratch_paths(both), paths.scratch_route(*both)) == (places, route)


@pytest.mark.parametrize("text", [r"params\cases", r"params\cases\shipped.yaml"])
def test_a_path_may_have_backslashes(text):
    run = listed(f"{SWEEP}parameters: {{case: '{text}'}}")[0]
    assert run.parameters["case"] == text.replace("\\", "/")
    assert "inputs/params/cases/shipped.yaml" in run.files


def test_the_table_stays_if_its_successor_cannot_be_written(monkeypatch, capsys):
    saved = results.SweepResults(Path("out").absolute())
    for run in listed(SWEEP + "plot: {y: value}"):
        saved.save(run, {"values": "value\n1\n"})
    saved.table.write_text("earlier")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(plot, "draw", full)
    assert main(["sweep", "sweep.yaml", "--out", "out"]) == 1
    assert "No space left" in capsys.readouterr().err
    assert saved.table.read_text() == "earlier"
