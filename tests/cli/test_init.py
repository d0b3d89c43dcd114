"""`rlmc init`, and running with no study in sight."""

from rlmc.cli import main
from rlmc.study.location import bundled
from rlmc.study.runner.plan import plan


def test_the_copy_is_a_study_and_nothing_is_overwritten(tmp_path, monkeypatch, capsys):
    folder = tmp_path.resolve() / "my study"
    mine = folder / "params" / "quick" / "00_overview.yaml"
    mine.parent.mkdir(parents=True)
    mine.write_text("paths: 77\n")
    assert main(["init", str(folder)]) == 0
    assert "kept the 1 already there" in capsys.readouterr().out
    monkeypatch.chdir(folder)
    jobs = plan([], "quick")
    assert len(jobs) == len(list(bundled().glob("notebooks/*.ipynb")))
    assert all(job.notebook.is_relative_to(folder) for job in jobs)
    assert jobs[0].parameters["paths"] == 77


def test_a_file_in_the_way_stops_it_before_it_copies(tmp_path, capsys):
    (tmp_path / "params").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert "in the way" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["params"]


def test_in_an_empty_folder_the_bundled_study_writes_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {job.folder for job in plan([], "quick")} == {tmp_path.resolve() / "outputs" / "quick"}
