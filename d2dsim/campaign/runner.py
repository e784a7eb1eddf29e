"""`d2dsim.sweep`: plan the runs, do those that are missing, and write the tables."""

import hashlib
import itertools
import json
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from d2dsim.campaign import executors
from d2dsim.campaign.task import Task, pack
from d2dsim.errors import InputError
from d2dsim.files import atomic
from d2dsim.machine.cores import cores
from d2dsim.results import folder as folders
from d2dsim.results.sweep import MANIFEST, RUNS, Sweep
from d2dsim.scenario import Scenario
from d2dsim.scenario.section import canonical
from d2dsim.schedulers import custom

MAX_RUNS = 10**6

_UNKEPT = {"output.trace": False, "output.event_slots": 0}


def sweep(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    drops: int = 10,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Run every combination of some settings, each on the same drops.

    A run that fails is listed in `Sweep.failures`, and the others go on.

    Args:
        scenario: a `Scenario` or the path of one.
        vary: the values of each key, as {"network.pairs": [50, 100]}. A scheduler.name may be a function.
        drops: independent layouts, with their shadowing and fading.
        out: the sweep folder. Runs that it already holds are not repeated.
        jobs: local processes; by default one for each core.
        cluster: the address of a Dask scheduler, in place of local processes.
        progress: called with the runs done and their total.
    """
    base = Scenario.given(scenario)
    for name, count in (("drops", drops), ("jobs", 1 if jobs is None else jobs)):
        if not isinstance(count, int) or count < 1:
            raise InputError(f"{name}: must be a whole number of at least 1, not {count!r}")
    if jobs and cluster:
        raise InputError("give jobs or cluster, not both")
    axes = _axes(vary or {}, drops)
    points, tasks = _plan(base, axes, drops)
    folder, scratch = folders.destination(out)
    fixed = {key: value for key, value in folders.identity(base.updated(_UNKEPT)).items() if key not in axes}
    manifest = {"format": folders.FORMAT, "versions": folders.versions(), "settings": fixed | {"vary": sorted(axes)}}

    _require_resumable(folder, manifest)
    with folders.locked(folder):
        _require_resumable(folder, manifest)
        failures: dict[str, str] = {}
        manifest |= {"first_drop": base.drop, "points": points, "failures": failures}
        atomic.write_json(folder / MANIFEST, manifest)
        (folder / RUNS).mkdir(exist_ok=True)
        missing = [task for task in tasks if not (folder / RUNS / task.name).exists()]
        done, report = len(tasks) - len(missing), progress or (lambda done, total: None)
        report(done, len(tasks))
        if missing:
            finished = (
                executors.on_cluster(missing, cluster)
                if cluster
                else executors.on_this_machine(missing, jobs or cores())
            )
            with closing(finished):
                for task, outcome in finished:
                    if isinstance(outcome, str):
                        failures[task.name] = outcome
                    else:
                        atomic.write_json(folder / RUNS / task.name, outcome)
                    report(done := done + 1, len(tasks))
        atomic.write_json(folder / MANIFEST, manifest)
        result = Sweep(folder, scratch)
        if out:
            result.write_tables()
            if base.output.plots != "none":
                from d2dsim.results.plots import plot  # Matplotlib is slow to import

                plot(result, format=base.output.plots)
    return result


def _axes(vary: Mapping[str, Iterable[Any]], drops: int) -> dict[str, list[Any]]:
    axes, runs = {}, drops
    for spelling, values in vary.items():
        key = spelling if "options." in spelling else ".".join(map(canonical, spelling.split(".")))
        if key == "drop" or key in axes:
            raise InputError(f"vary: {key} is varied already{', by drops' if key == 'drop' else ''}; remove it")
        axes[key] = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
        if not axes[key]:
            raise InputError(f"vary: {key} needs a list of values")
        if (runs := runs * len(axes[key])) > MAX_RUNS:
            break
    if runs > MAX_RUNS:
        raise InputError(f"vary: this is over the limit of {MAX_RUNS:,} runs; use fewer values or drops")
    return axes


def _plan(base: Scenario, axes: dict[str, list[Any]], drops: int) -> tuple[list[dict[str, Any]], list[Task]]:
    """The points as the manifest lists them, and a task for each run of those that are valid."""
    points: list[dict[str, Any]] = []
    tasks: dict[str, Task] = {}
    for values in itertools.product(*axes.values()):
        given = dict(zip(axes, values, strict=True))
        named = {key: custom.name_of(value) if callable(value) else value for key, value in given.items()}
        try:
            scenario = base.updated(named | _UNKEPT)
            runs = _tasks(scenario, given.get("scheduler.name"), drops)
        except InputError as error:
            shown = json.loads(json.dumps(named, default=str), parse_constant=str)
            points.append({"values": shown, "runs": [], "error": str(error)})
            continue
        shown = {key: scenario[key] for key in axes}
        if any(point["values"] == shown for point in points[-1000:]):
            mend = "give each function its own __name__" if any(map(callable, values)) else "remove one"
            raise InputError(f"vary: {shown} comes twice; {mend}")
        points.append({"values": shown, "runs": [task.name for task in runs]})
        tasks |= {task.name: task for task in runs}
    errors = dict.fromkeys(point["error"] for point in points if "error" in point)
    if not tasks:
        raise InputError(next(iter(errors))).within("vary" if axes else base.source)
    for message in errors:
        logging.getLogger("d2dsim").warning("Some points cannot run: %s", message)
    return points, list(tasks.values())


def _tasks(scenario: Scenario, scheduler: Any, drops: int) -> list[Task]:
    """A run's file is named after everything that decides its numbers, so a stored one is never a stale one."""
    name, folder = scenario.scheduler.name, scenario.source.parent if scenario.source else None
    function = scheduler if callable(scheduler) else custom.import_function(name, folder) if ":" in name else None
    identity = folders.identity(scenario) | ({"scheduler.code": custom.digest(function)} if function else {})
    defaults = Scenario().flat()  # left out, so that a setting added in a later release renames no file
    changed = {key: value for key, value in identity.items() if key != "drop" and value != defaults.get(key)}
    stem = hashlib.sha256(json.dumps(changed, sort_keys=True).encode()).hexdigest()[:16]
    task = Task("", scenario, pack(function) if function else None)
    numbers = range(scenario.drop, scenario.drop + drops)
    return [replace(task, name=f"{stem}-{drop}.json", scenario=scenario.updated({"drop": drop})) for drop in numbers]


def _require_resumable(folder: Path, manifest: dict[str, Any]) -> None:
    if not folders.is_vacant(folder):
        if not (folder / MANIFEST).exists():
            raise InputError(f"{folder}: is not empty, and holds no sweep; choose a new folder")
        stored, given = folders.read_manifest(folder / MANIFEST)["settings"], manifest["settings"]
        folders.require_same(folder, stored, {"vary": given["vary"]})
        folders.require_same(folder, stored, given)
