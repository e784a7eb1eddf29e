"""Users' own schedulers: finding them, and checking what they answer."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np

from d2dsim.errors import InputError
from d2dsim.radio.channel import powers
from d2dsim.schedulers.problem import Decision, Problem

_ROUNDING = 1e-9


def name_of(function: Callable[..., Any]) -> str:
    """The "module:function" that a stored run records."""
    inner = getattr(function, "func", function)
    return f"{inner.__module__}:{getattr(function, '__name__', getattr(inner, '__name__', type(inner).__name__))}"


def digest(function: Callable[..., Any]) -> str:
    """Changes with the function's own text, or a plain value bound to it, so that old results do not pass for new."""
    inner = getattr(function, "func", function)
    bound = [*getattr(function, "args", ()), *getattr(function, "keywords", {}).items()]
    text = ""
    with suppress(OSError, TypeError, ValueError):
        text += inspect.getsource(inner)
    with suppress(TypeError, ValueError):
        seen = inspect.getclosurevars(inner)
        values = [*seen.nonlocals.values(), *seen.globals.values(), *(inner.__defaults__ or ())]
        bound += [value for value in values if isinstance(value, Number | str)]
    text += repr(bound)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def import_function(name: str, folder: Path | None) -> Callable[..., Any]:
    """Look for "module:function" in `folder`, then in the current folder, then among installed packages."""
    module_name, _, function_name = name.partition(":")
    places = [str(place.resolve()) for place in (folder, Path()) if place]
    sys.path[:0] = places
    try:
        module = _import(module_name.removesuffix(".py"), places)
    except Exception as error:
        mend = f"put a working {module_name}.py beside the scenario"
        raise InputError(f"cannot import scheduler {name!r} ({_describe(error)}); {mend}") from error
    finally:
        del sys.path[: len(places)]
    function = getattr(module, function_name, None)
    if not callable(function):
        raise InputError(f"module {module_name} has no function {function_name!r}; check the name after the colon")
    return cast(Callable[..., Any], function)


def _import(name: str, places: list[str]) -> ModuleType:
    """A file in one of `places` wins over a module of the same name that was imported from elsewhere."""
    importlib.invalidate_caches()
    path = next((path for place in places if (path := Path(place) / f"{name}.py").is_file()), None)
    if path is None or name not in sys.modules or getattr(sys.modules[name], "__file__", None) == str(path):
        return importlib.import_module(name)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None  # noqa: PT018
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _describe(error: Exception) -> str:
    last = traceback.extract_tb(error.__traceback__)[-1]
    where = "" if last.filename.startswith(("<", __file__)) else f" at {Path(last.filename).name}:{last.lineno}"
    return f"{type(error).__name__}{where}: {error}"


def ask(function: Callable[..., Any], problem: Problem) -> Decision:
    """Call a user's scheduler, on copies of what it could change, and refuse an infeasible answer."""
    previous = None if problem.previous is None else problem.previous.copy()
    given = replace(problem, weights=problem.weights.copy(), previous=previous)
    try:
        answer = function(given, **problem.settings.options)
    except Exception as error:
        raise InputError(f"scheduler {name_of(function)} failed with {_describe(error)}") from error
    try:
        return _feasible(answer if isinstance(answer, Decision) else _from_shares(answer, problem), problem)
    except InputError as error:
        raise error.within(f"scheduler {name_of(function)} gave an infeasible answer") from None


def _numbers(answer: Any, kinds: str) -> Any:
    try:
        array = np.array(answer)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in kinds or not np.isfinite(array).all():
        raise InputError(f"{answer!r:.50} is not an array of finite numbers; return a power for each link")
    return array


def _from_shares(answer: Any, problem: Problem) -> Decision:
    shares = _numbers(answer, "biuf").astype(float)
    if shares.shape != problem.weights.shape:
        raise InputError(f"its shape is {shares.shape}; return one power for each of {len(problem.weights)} links")
    if shares.min() < 0 or shares.max() > 1 + _ROUNDING:
        link = int(np.argmax(abs(shares - 0.5)))
        raise InputError(f"link {link} has power {shares[link]:g}; return shares of the limit, from 0 to 1")
    return problem.at_powers(shares)


def _feasible(decision: Decision, problem: Problem) -> Decision:
    links, (_, transmitters, _, antennas) = problem.known.links, problem.known.shape
    beams, active = _numbers(decision.beamformers, "biufc"), _numbers(decision.active, "biuf")
    if beams.ndim != 3 or beams.shape[:2] != (transmitters, antennas) or not 0 < beams.shape[2] <= problem.streams:
        raise InputError(f"beamformers have shape {beams.shape}; give {(transmitters, antennas, problem.streams)}")
    if active.shape != (len(links),) or not np.isin(active, (0, 1)).all():
        raise InputError(f"active must hold True or False for each of {len(links)} links")
    padded, active = np.zeros((transmitters, antennas, problem.streams), complex), active.astype(bool)
    padded[:, :, : beams.shape[2]] = beams
    for role, nodes in (("receiver", links.rx), ("transmitter", links.tx)):
        if (counts := np.bincount(nodes[active], minlength=1)).max() > 1:
            raise InputError(f"{role} {counts.argmax()} is in {counts.max()} active links; keep at most one")
    power = powers(padded)
    if power.max() > 1 + _ROUNDING:
        raise InputError(f"transmitter {power.argmax()} has power {power.max():g}; the limit is 1")
    power[links.tx[active]] = 0.0
    if power.any():
        raise InputError(f"transmitter {power.argmax()} is on but has no active link; set its beamformer to zero")
    return Decision(padded, active)
