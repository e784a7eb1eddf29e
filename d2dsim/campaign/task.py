"""One run of a sweep, in a form that can travel to a machine with none of our files."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.schedulers.own.parcel import Parcel
from d2dsim.version import VERSION

Outcome = dict[str, Any] | str
"""A run's summary, or why it failed."""


@dataclass(frozen=True)
class Task:
    name: str  # of its file in the sweep folder
    scenario: Scenario
    function: Parcel | None  # the user's scheduler
    inputs: Mapping[str, str]  # the digest of each input file that its name stands for, by key
    version: str = VERSION


def perform(task: Task, files: Mapping[str, bytes] | None = None) -> Outcome:
    """Run a task. `files` holds the content of its input files, by key, where their paths mean nothing."""
    from d2dsim.runner import run  # a parent that only hands out tasks need not load the kernels

    if task.version != VERSION:
        return f"a worker has d2dsim {VERSION}, not {task.version}; install the same version everywhere"
    try:
        with tempfile.TemporaryDirectory(prefix="d2dsim-") as folder:
            paths = {key: Path(folder, key + Path(task.scenario[key]).suffix) for key in files or {}}
            for key, content in (files or {}).items():
                paths[key].write_bytes(content)
            function = task.function.open() if task.function else None
            return run(task.scenario.updated(paths), scheduler=function, quiet=True).summary
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:  # one failing run must not stop the rest
        return f"{type(error).__name__}: {error}"
