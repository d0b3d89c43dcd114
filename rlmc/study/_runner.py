"""Run each notebook into a staging folder, and publish its results only if it succeeds."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from rlmc.study import _manifest, _records, _scorecard
from rlmc.study._errors import StudyError
from rlmc.study._execute import Executor
from rlmc.study._plan import Job, shown
from rlmc.study._progress import Progress


def run(jobs: Sequence[Job], cell_timeout: int) -> None:
    """Run the jobs one after another, since notebooks measure time. Stop at the first failure."""
    executor = Executor(cell_timeout)
    with executor.catching_signals():
        for number, job in enumerate(jobs, start=1):
            with Progress(f"[{number}/{len(jobs)}] {job.notebook.stem}") as progress:
                _run_one(job, executor, progress)
    for folder in dict.fromkeys(job.folder for job in jobs):
        print(f"Results are in {shown(folder)}. Start with {shown(folder / 'README.md')}.")


def _run_one(job: Job, executor: Executor, progress: Progress) -> None:
    kept = job.folder / "executed" / job.notebook.name
    failed = kept.with_suffix(".failed.ipynb")
    kept.parent.mkdir(parents=True, exist_ok=True)
    # Staging inside the output folder makes publishing a few renames on one file system.
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=job.folder) as name:
        staged, executed = Path(name, "results"), Path(name, "executed.ipynb")
        staged.mkdir()
        try:
            parameters = job.parameters | {"output_dir": str(staged)}
            executor.execute(job.notebook, executed, parameters, progress.report)
            record = _staged_record(job, staged)
        except StudyError as error:
            message = f"{error}\nIts earlier results in {shown(job.folder)} are unchanged."
            if executed.exists():
                executed.replace(failed)
                message += f" The notebook as far as it ran is {shown(failed)}."
            raise StudyError(message, error.status) from None
        record.run = _manifest.entry(job, progress.seconds)
        _publish(record, staged, job)
        executed.replace(kept)
        failed.unlink(missing_ok=True)


def _staged_record(job: Job, staged: Path) -> _records.Record:
    name = job.notebook.stem
    records = _records.load_all(staged)
    record = records.pop(name, _records.Record(name))
    if records:
        raise StudyError(
            f"{name} saves its results under the name '{min(records)}'. "
            f'Write `study.Outputs(output_dir, "{name}")` in it.'
        )
    _records.check_unshared(record, job.folder)
    return record


def _publish(record: _records.Record, staged: Path, job: Job) -> None:
    shutil.rmtree(staged / "records", ignore_errors=True)
    for file in [path for path in staged.rglob("*") if path.is_file()]:
        target = job.folder / file.relative_to(staged)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, target)
    _records.replace(record, job.folder)
    records = list(_records.load_all(job.folder).values())
    _records.write_json(job.folder / "manifest.json", _manifest.manifest(records))
    _records.write_text(job.folder / "README.md", _scorecard.page(records, job.folder, job.root))
