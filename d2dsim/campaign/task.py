"""One run of a sweep, in a form that can travel to a machine with none of our files."""

import pickle
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.version import VERSION

Outcome = dict[str, Any] | str
"""A run's summary, or why it failed."""


@dataclass(frozen=True)
class Task:
    name: str  # of its file in the sweep folder
    scenario: Scenario
    function: bytes | None  # the user's scheduler; pickled only on its way to a worker, and never stored
    version: str = VERSION


def pack(function: Callable[..., Any]) -> bytes:
    """A function from the user's own module goes by value, as a worker may not have that module."""
    module = sys.modules.get(getattr(function, "func", function).__module__)
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    is_own = module is not None and not (getattr(module, "__file__", None) or "").startswith(installed)
    if is_own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"the scheduler cannot be sent to a worker ({error}); make it a plain function") from None
    finally:
        if is_own:
            cloudpickle.unregister_pickle_by_value(module)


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
            function = pickle.loads(task.function) if task.function else None
            return run(task.scenario.updated(paths), scheduler=function, quiet=True).summary
    except InputError as error:
        return str(error)
    except Exception as error:  # one failing run must not stop the rest
        return f"{type(error).__name__}: {error}"
