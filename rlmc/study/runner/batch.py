"""Run each notebook into a staging folder, and publish its results only if it succeeds."""

import shutil
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rlmc.study import records, scorecard
from rlmc.study.errors import StudyError
from rlmc.study.runner import manifest, tidy
from rlmc.study.runner.execute import Executor
from rlmc.study.runner.plan import Job, shown
from rlmc.study.runner.progress import Progress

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
    kept = job.folder / tidy.FOLDER / job.notebook.name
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
        record.run = manifest.entry(job, progress.seconds)
        with _PUBLISHING:
            _publish(record, staged, job)
        records.write_text(kept, tidy.text(executed, job, staged))
        failed.unlink(missing_ok=True)


def _staged_record(job: Job, staged: Path) -> records.Record:
    name = job.notebook.stem
    written = records.load_all(staged)
    record = written.pop(name, records.Record(name))
    if written:
        raise StudyError(
            f"{name} saves its results under the name '{min(written)}'. "
            f'Write `study.Outputs(output_dir, "{name}")` in it.'
        )
    records.check_unshared(record, job.folder)
    return record


def _publish(record: records.Record, staged: Path, job: Job) -> None:
    shutil.rmtree(staged / "records", ignore_errors=True)
    for file in [path for path in staged.rglob("*") if path.is_file()]:
        target = job.folder / file.relative_to(staged)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, target)
    records.replace(record, job.folder)
    kept = list(records.load_all(job.folder).values())
    records.write_json(job.folder / "manifest.json", manifest.manifest(kept))
    records.write_text(job.folder / "README.md", scorecard.page(kept, job.folder, job.root))
