"""What the commands show: results on standard output; progress, warnings and errors on standard error."""

import json
import logging
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import typer

import d2dsim
from d2dsim.errors import InputError

_interrupted = threading.Event()
_TRAFFIC_ROWS = {
    "offered_mbps": "Offered load (Mbit/s)",
    "goodput_mbps": "Goodput (Mbit/s)",
    "mean_delay_ms": "Mean delay, with unfinished packets (ms)",
    "median_delay_ms": "Median delay (ms)",
    "p95_delay_ms": "95th percentile of delay (ms)",
    "p99_delay_ms": "99th percentile of delay (ms)",
    "arrived": "Packets arrived",
    "dropped": "Packets dropped",
    "queued": "Packets unfinished",
    "overloaded_queues": "Overloaded queues",
}


class _Notices(logging.Handler):
    """Looks up standard error each time, so that a notice goes above the progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        print(("" if record.name == "d2dsim.numerics.jit" else "warning: ") + record.getMessage(), file=sys.stderr)


@contextmanager
def guarded(way_on: str = "") -> Iterator[None]:
    """Turn what can go wrong into a short message and an exit code. `way_on` says how to go on after a stop."""

    def interrupt(*_: object) -> NoReturn:
        _interrupted.set()  # compiled code can swallow or rename the exception, but not this
        sys.unraisablehook = lambda _: None  # a half-written file would complain as it is collected
        raise KeyboardInterrupt

    _interrupted.clear()
    logger, notices, previous = (logging.getLogger("d2dsim"), _Notices(), signal.signal(signal.SIGINT, interrupt))
    logger.addHandler(notices)
    try:
        yield
    except BaseException as error:
        if _interrupted.is_set():
            _stop(f"Stopped. {way_on}", 130)
        if isinstance(error, InputError):
            _stop("\n".join(f"error: {line}" for line in str(error).splitlines()), 2)
        if isinstance(error, MemoryError):
            _stop("error: out of memory; use a smaller network, or free some", 1)
        if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
            where = f"{error.filename}: " if error.filename else ""
            _stop(f"error: {where}{error.strerror or error}; free some space or check the path. {way_on}", 1)
        raise
    finally:
        logger.removeHandler(notices)
        signal.signal(signal.SIGINT, previous)


def _stop(message: str, code: int) -> NoReturn:
    typer.echo(message.strip(), err=True)
    raise typer.Exit(code)


@contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. In a log file, a line every half minute."""
    from rich import progress as bars
    from rich.console import Console

    terminal = Console(stderr=True)
    columns = (bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn(elapsed_when_finished=True))
    bar = bars.Progress(*columns, console=terminal, disable=not terminal.is_terminal, redirect_stdout=False)
    task, pause = bar.add_task(unit, total=None), 0.05 if terminal.is_terminal else 30.0
    due = time.monotonic() + pause * (not terminal.is_terminal)

    def advance(done: int, total: int) -> None:
        nonlocal due
        if _interrupted.is_set():
            raise KeyboardInterrupt
        if time.monotonic() >= due or (done == total and terminal.is_terminal):
            due = time.monotonic() + pause
            bar.update(task, completed=done, total=total)
            if terminal.is_terminal:
                bar.start()
            else:
                typer.echo(f"{done}/{total} {unit}", err=True)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def show_json(content: Any) -> None:
    typer.echo(json.dumps(content, indent=1, allow_nan=False))


def _show_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns are text, and the rest numbers. No cell is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (Column(name, justify="left" if k < labels else "right") for k, name in enumerate(header))
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False, width=1000).print(table)


def _number(value: float | None) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return "undefined" if value is None else f"{value:,.1f}" if abs(value) >= 100 else f"{value:.4g}"


def show_run(summary: dict[str, Any], folder: Path) -> None:
    control, counted = summary["control"], summary["slots"] - summary.get("warmup_slots", 0)
    rows = {
        "Sum rate (Mbit/s)": summary["sum_rate_mbps"],
        "Log utility, sum of ln(Mbit/s)": summary["log_utility"],
        "Median link rate (Mbit/s)": summary["median_rate_mbps"],
        "5th percentile (Mbit/s)": summary["fifth_percentile_rate_mbps"],
        "Jain index": summary["jain_index"],
        "Starved links": summary["starved_links"],
        "Active links a slot": summary["mean_active_links"],
    }
    if control["mode"] != "ideal":
        rows |= {
            "Control messages a slot": control["messages"] / counted,
            "Control bits a slot": control["bits_per_slot"],
            "Messages dropped a slot": control["dropped"] / counted,
            "Deliveries lost (%)": 100 * control["lost"] / max(1, control["deliveries"]),
            "Deliveries late (%)": 100 * control["late"] / max(1, control["deliveries"]),
            "Airtime taken from data (%)": 100 * control["airtime_fraction"],
            "Transmissions in outage (%)": 100 * summary["outage_fraction"],
        }
    if mobility := summary.get("mobility"):
        rows |= {"Links there in a slot": mobility["mean_present_links"], "Handovers": mobility["handovers"]}
    if traffic := summary.get("traffic"):
        rows |= {title: traffic[key] for key, title in _TRAFFIC_ROWS.items()}
    if summary.get("modulation", {}).get("blocks"):
        rows["Block errors (%)"] = 100 * summary["modulation"]["block_error_rate"]
    title = "{scheduler}, {links} links, {slots} slots".format(**summary)
    _show_table([title, control["mode"]], ([name, _number(value)] for name, value in rows.items()))
    _show_folder(folder)


def _show_folder(folder: Path) -> None:
    typer.echo(f"\nResults: {folder}")
    if plots := sorted(path.name for path in (folder / "plots").glob("*")):
        typer.echo(f"Plots:   {folder / 'plots'} ({', '.join(plots)})")


def show_sweep(sweep: "d2dsim.Sweep", folder: Path) -> None:
    def cell(estimate: Any) -> str:
        interval = "" if estimate.high is None else f" ± {_number(estimate.high - estimate.mean)}"
        return _number(estimate.mean) + interval if estimate.drops else "failed"

    shown, compared = {"sum_rate_mbps": "sum rate (Mbit/s)", "log_utility": "log utility"}, "log_utility"
    if all("traffic" in run for point in sweep.points for run in point.runs.values()):
        shown = {"goodput_mbps": "goodput (Mbit/s)", "overloaded_queues": "overloaded queues"}
        shown[compared := "mean_delay_ms"] = "mean delay (ms)"
    rows = []
    for point in sweep.points:
        baseline = sweep.baseline(point)
        gap = cell(point.difference(compared, baseline)) if baseline is not point and baseline.runs else ""
        numbers = [*(cell(point.estimate(name)) for name in shown), gap]
        rows.append([*map(str, point.values.values()), str(point.estimate("sum_rate_mbps").drops), *numbers])
    _show_table([*sweep.keys, "drops", *shown.values(), "paired difference"], rows, len(sweep.keys))
    intervals = ", with 95% intervals" * any(point.estimate("sum_rate_mbps").drops > 1 for point in sweep.points)
    typer.echo(f"\nMeans over drops{intervals}. The difference is in {shown[compared]}.")
    _show_folder(folder)


def show_problems(sweep: "d2dsim.Sweep") -> None:
    for point in sweep.points:
        for warning in next((run["warnings"] for run in point.runs.values() if run["warnings"]), ()):
            typer.echo(f"warning: {_describe(point.values)}: {warning}", err=True)
    failed = Counter((_describe({key: row[key] for key in sweep.keys}), row["error"]) for row in sweep.failures)
    for (point_name, error), count in failed.items():
        typer.echo(f"error: {point_name} failed{f' in {count} drops' if count > 1 else ''}: {error}", err=True)


def _describe(values: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items()) or "the scenario"


def show_solution(solution: "d2dsim.Solution", noise_w: float, max_power_w: float, as_json: bool) -> None:
    pairs = solution.links.tolist()
    powers_w = solution.powers_w[[tx for _, tx in pairs]] * solution.active
    if as_json:
        beams = {"real": solution.beamformers.real.tolist(), "imag": solution.beamformers.imag.tolist()}
        by_link = {"rates": solution.rates, "active": solution.active, "powers_w": powers_w}
        content = {"sum_rate": solution.rates.sum(), "links": pairs} | {key: v.tolist() for key, v in by_link.items()}
        show_json(content | {"beamformers": beams})
        return
    rows = (
        [str(k), str(rx), str(tx), _number(powers_w[k]), _number(solution.rates[k])] for k, (rx, tx) in enumerate(pairs)
    )
    _show_table(["link", "rx", "tx", "power (W)", "rate (bit/s/Hz)"], rows, 0)
    typer.echo(
        f"\nSum rate {solution.rates.sum():.6g} bit/s/Hz, with noise {noise_w:g} W and power limit {max_power_w:g} W."
    )


def show_batch(solution: "d2dsim.Solution", noise_w: float, max_power_w: float, file: Path, as_json: bool) -> None:
    sums = solution.rates.sum(axis=1)
    if as_json:
        show_json({"samples": len(sums), "mean_sum_rate": sums.mean(), "sum_rates": sums.tolist(), "file": str(file)})
        return
    units = f"with noise {noise_w:g} W and power limit {max_power_w:g} W"
    typer.echo(f"Mean sum rate {sums.mean():.6g} bit/s/Hz over {len(sums):,} samples, {units}.\n\nAnswers: {file}")
