"""Build manifest.json, which records the parameters, versions and hardware behind each result.

The file is committed, so it holds no absolute path, host name or user name.
"""

import os
import platform
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from rlmc.study.records import FORMAT, Record
from rlmc.study.runner.plan import Job

_PACKAGES = (
    "regress-later",
    "llvmlite",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "papermill",
    "scipy",
    "seaborn",
)


def manifest(records: Sequence[Record]) -> dict[str, Any]:
    """Return the contents of manifest.json, with an entry for each notebook that `rlmc run` ran."""
    return {"format": FORMAT, "notebooks": {r.notebook: r.run for r in records if r.run}}


def entry(job: Job, seconds: float) -> dict[str, Any]:
    """Return the manifest's entry for one run of one notebook."""
    parameters = {name: portable(value) for name, value in job.parameters.items()}
    return {
        "parameter_set": job.parameter_set,
        "parameters": parameters,
        "seeds": {n: v for n, v in parameters.items() if {"seed", "seeds"} & set(n.split("_"))},
        "versions": _versions(),
        "hardware": {
            "cpu": _cpu_model(),
            "cores": usable_cores(),
            "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
            "system": f"{platform.system()} {platform.machine()}",
        },
        "seconds": round(seconds, 1),
    }


def portable(value: Any) -> Any:
    """Return a parameter's value with any absolute path cut down to its file name."""
    if isinstance(value, list):
        return [portable(item) for item in value]
    if isinstance(value, str) and Path(value).is_absolute():
        return Path(value).name
    return value


def usable_cores() -> int:
    """Return how many cores this process may use. A batch system often grants only some."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _cpu_model() -> str:
    with suppress(OSError, subprocess.CalledProcessError):
        if platform.system() == "Darwin":
            command = ["sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(command, text=True).strip()
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()
