"""Run each notebook into a staging folder, and publish its results only if it succeeds."""

import shutil
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rlmc.study import _manifest, _records, _scorecard
from rlmc.study._errors import StudyError
from rlmc.study._execute import Executor
from rlmc.study._plan import Job, shown
from rlmc.study._progress import Progress

_PUBLISHING = threading.Lock()


def run(jobs: Sequence[Job], cell_timeout: int, workers: int = 1) -> None:
    """Run the jobs in order, `workers` at a time. After a failure no further one starts."""
    executors = [Executor(cell_timeout) for _ in range(min(workers, len(jobs)))]
    waiting, failures = enumerate(jobs, start=1), list[Exception]()

    def work(executor: Executor) -> None:
        for number, job in waiting:
            if failures:
                return
            try:
                with Progress(
                    f"[{number}/{len(jobs)}] {job.notebook.stem}", workers == 1
                ) as progress:
                    _run_one(job, executor, progress)
            except Exception as error:
                failures.append(error)

    with executors[0].catching_signals(*executors[1:]), ThreadPoolExecutor(len(executors)) as pool:
        list(pool.map(work, executors))
    if failures:
        raise failures[0]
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
        with _PUBLISHING:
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
