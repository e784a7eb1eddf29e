"""The plots of one run, or of several laid over each other."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize

from d2dsim.errors import InputError
from d2dsim.network import square
from d2dsim.numerics.arrays import Floats
from d2dsim.results import contents, figures, traffic_plots
from d2dsim.results.animation.frames import read_frames
from d2dsim.results.animation.gif import write_gif
from d2dsim.results.animation.page import write_page
from d2dsim.results.metrics import means_over
from d2dsim.results.result import Result, load
from d2dsim.results.sequence import sequence_chart
from d2dsim.results.sweep import MANIFEST, Sweep
from d2dsim.results.sweep_plots import plot_sweep

_Run = Result | Sweep | str | os.PathLike[str]

_POINTS = 1000


def plot(
    *runs: _Run | Sequence[_Run],
    out: str | os.PathLike[str] | None = None,
    format: str = "png",
    labels: Sequence[str] | None = None,
    nodes: Sequence[str] | None = None,
    animate: bool | tuple[int, int] = False,
) -> list[Path]:
    """Draw the rate CDF and utility over time; for one run, also its map and its sequence chart.

    Args:
        runs: results or run folders, or a single sweep.
        out: the folder for the files. For one stored run it defaults to that run's plots/.
        format: "png" or "pdf".
        labels: one for each run. By default they name the settings in which the runs differ.
        nodes: those to show in the sequence chart. By default the ends of the first three links.
        animate: also write one run as a GIF and a web page: all of it, or the slots from `first` up to `end`.
    """
    given: list[Any] = [run for item in runs for run in (item if isinstance(item, list | tuple) else [item])]
    opened = [_open(run) for run in given]
    if not opened or (out is None and (len(opened) > 1 or opened[0].is_temporary)):
        raise InputError("plot: give at least one run, and `out` unless it is a single stored run")
    folder, written = Path(out) if out else opened[0].folder / contents.PLOTS, []
    results = [run for run in opened if isinstance(run, Result)]
    if animate and not len(results) == len(opened) == 1:
        raise InputError("animate: shows a single run; give one, and no sweep")
    frames = read_frames(results[0], None if animate is True else animate) if animate else None
    if len(results) < len(opened):
        if len(opened) > 1 or not isinstance(opened[0], Sweep):
            raise InputError("plot: a sweep cannot be laid over others; give it alone")
        return plot_sweep(opened[0], folder, format.lower())
    if labels is not None and not len(labels) == len(set(labels)) == len(results):
        raise InputError(f"labels: give {len(results)} different labels, one for each run")
    named = dict(zip(labels or _labels(results), results, strict=True))

    def path(name: str) -> Path:
        written.append(folder / f"{name}.{format.lower()}")
        return written[-1]

    with figures.figure(path("rate_cdf")) as (axes,):
        figures.rate_cdf(axes, {label: result.link_rates_mbps for label, result in named.items()})
    if traced := {label: result for label, result in named.items() if result.scenario.output.trace}:
        with figures.figure(path("utility"), panels=2) as (left, right):
            _over_time(left, right, traced)
    for name, (part, draw) in traffic_plots.CDFS.items():
        if some := traffic_plots.having(part, {label: [result.summary] for label, result in named.items()}):
            with figures.figure(path(name)) as (axes,):
                draw(axes, some)
    if queued := {label: result for label, result in traced.items() if "traffic" in result.summary}:
        with figures.figure(path("backlog")) as (axes,):
            traffic_plots.backlog(axes, queued)
    if len(results) == 1 and results[0].network.has_places:
        with figures.figure(path("network"), size=(5.2, 4.6)) as (axes,):
            _map(axes, results[0])
    if len(results) == 1 and next(results[0].events(), None):
        with figures.figure(path("sequence"), size=(6.0, 5.5)) as (axes,):
            sequence_chart(axes, results[0], nodes)
    if frames:
        written += [write_gif(frames, folder / contents.GIF), write_page(frames, folder / contents.PAGE)]
    return written


def _open(run: _Run) -> Result | Sweep:
    if isinstance(run, Result | Sweep):
        return run
    return Sweep(run) if (Path(run) / MANIFEST).exists() else load(run)


def _labels(results: list[Result]) -> list[str]:
    settings = [result.scenario.flat() for result in results]
    keys = [
        key
        for key in settings[0]
        if not key.startswith("output.") and any(s[key] != settings[0][key] for s in settings)
    ]
    labels = [figures.describe({key: s[key] for key in keys or ["scheduler.name"]}) for s in settings]
    for candidates in (labels if len(keys) <= 2 else [], [r.folder.name for r in results if not r.is_temporary]):
        if len(set(candidates)) == len(results):
            return candidates
    return [f"{k + 1}: {result.summary['scheduler']}" for k, result in enumerate(results)]


def _running_means(result: Result) -> tuple[Floats, Floats, Floats]:
    """Time, log utility and sum rate of the mean rates so far, at a bounded number of slots."""
    slots, total, points = result.summary["slots"], np.zeros(result.summary["links"]), []
    shown = np.unique(np.geomspace(1, slots, _POINTS).round())
    seen = np.zeros(len(total), np.int64)
    for chunk in result.chunks("rates_mbps", "present"):
        sums, counts = total + chunk["rates_mbps"].cumsum(axis=0), chunk["slot"] + 1
        total, is_shown = sums[-1], np.isin(counts, shown)
        means = sums[is_shown] / counts[is_shown, None]
        own = means
        if "present" in chunk:  # a link counts from its first slot on, over the slots in which it was there
            there = seen + chunk["present"].cumsum(axis=0)
            seen, there = there[-1], there[is_shown]
            own = np.where(there > 0, means_over(sums[is_shown], there), there.any(axis=1, keepdims=True))
        utility = np.log(np.where(own > 0, own, np.nan)).sum(axis=1)
        points.append([counts[is_shown] * result.scenario.slot_ms / 1e3, utility, means.sum(axis=1)])
    time, utility, sum_rate = np.concatenate(points, axis=1)
    return time, utility, sum_rate


def _over_time(left: Axes, right: Axes, named: dict[str, Result]) -> None:
    for series, (label, result) in enumerate(named.items()):
        time, utility, sum_rate = _running_means(result)
        style: dict[str, Any] = figures.look(series) | {"marker": "o" if len(time) < 20 else ""}
        left.plot(time, utility, **style)
        starved = f" ({count} links starved)" if (count := result.summary["starved_links"]) else ""
        right.plot(time, sum_rate, label=figures.literal(label) + starved, **style)
    if all(result.log_utility is None for result in named.values()):
        left.text(0.5, 0.5, "undefined: a link got nothing", ha="center", transform=left.transAxes)
        left.set_yticks([])
    left.set(xlabel="Time (s)", ylabel="Log utility so far, Σ ln(Mbit/s)")
    right.set(xlabel="Time (s)", ylabel="Mean sum rate so far (Mbit/s)")
    right.set_ylim(0, right.get_ylim()[1] * 1.05)
    right.set_xlim(left=0)
    left.set_xlim(right.get_xlim())
    figures.legend(right, loc="lower right")


def _map(axes: Axes, result: Result) -> None:
    network, rates = result.network, result.link_rates_mbps
    places, served = network.places[:, :2], rates > 0
    segments, size, is_starved = places[network.ends], min(12.0, 1500 / len(places)), rates == 0
    if period := square.period_m(result.scenario):  # a link across an edge is drawn out over it
        segments[:, 1] = segments[:, 0] + square.shortest(segments[:, 1] - segments[:, 0], period)
    if "mobility" in result.summary:
        axes.set_title("Where each node starts or first appears", y=1.07)
    if served.any():
        low, high = max(rates[served].min(), rates[served].max() / 1e3), rates[served].max()
        scale = LogNorm(low, high) if high > 20 * low else Normalize(0, high)
        lines = LineCollection(list(segments[served]), array=rates[served], norm=scale, cmap="viridis", linewidths=2)
        axes.figure.colorbar(axes.add_collection(lines), label="Mean link rate (Mbit/s)", shrink=0.8, format="{x:g}")
    if is_starved.any():
        axes.add_collection(
            LineCollection(list(segments[is_starved]), colors="0.7", linewidths=1, label="starved link")
        )
    sides = zip(np.split(places, [network.links.transmitters]), ("transmitter", "receiver"), ("w", "k"), strict=True)
    for nodes, role, fill in sides:
        axes.scatter(nodes[:, 0], nodes[:, 1], size, fill, edgecolors="k", linewidths=0.5, zorder=3, label=role)
    if len(places) <= 30:
        for name, place in zip(network.names, places, strict=True):
            axes.annotate(figures.literal(name), place, xytext=(3, 3), textcoords="offset points", fontsize=7)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3)
