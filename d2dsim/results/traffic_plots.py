"""The plots of delay, SINR and backlog."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from d2dsim.results import figures
from d2dsim.results.result import Result

Summaries = Mapping[str, Sequence[dict[str, Any]]]
"""For each label, the summaries of the runs that it pools."""

_POINTS = 1000


def having(part: str, summaries: Summaries) -> Summaries:
    return {label: runs for label, runs in summaries.items() if runs and all(part in run for run in runs)}


def _steps(axes: Axes, histograms: list[dict[str, list[float]]], total: int, label: str, series: int) -> None:
    edges, counts = (np.concatenate(part) for part in zip(*(bins.values() for bins in histograms), strict=True))
    order = np.argsort(edges)
    shares = np.r_[np.zeros(min(1, len(order))), counts[order].cumsum()] / max(1, total)
    axes.step(
        np.r_[edges[order][:1], edges[order]],
        shares,
        where="post",
        label=figures.literal(label),
        **figures.look(series),
    )


def delay_cdf(axes: Axes, summaries: Summaries) -> None:
    """Over all packets that arrived, so a line ends below 1 by the share that was dropped or is unfinished."""
    for series, (label, runs) in enumerate(summaries.items()):
        parts = [run["traffic"] for run in runs]
        label += " (overloaded)" * any(part["overloaded"] for part in parts)
        _steps(axes, [part["delay_histogram"] for part in parts], sum(part["arrived"] for part in parts), label, series)
    if any(run["traffic"]["delivered"] for runs in summaries.values() for run in runs):
        axes.set_xscale("log")
        figures.plain_log_ticks(axes)
    axes.set(xlabel="Delay (ms)", ylabel="Share of all packets delivered by then", ylim=(0, 1.01))
    figures.legend(axes, loc="lower right")


def sinr_cdf(axes: Axes, summaries: Summaries) -> None:
    """Over the streams that were on the air, slot by slot."""
    for series, (label, runs) in enumerate(summaries.items()):
        histograms = [run["modulation"]["sinr_histogram"] for run in runs]
        _steps(axes, histograms, sum(sum(bins["streams"]) for bins in histograms), label, series)
    axes.set(xlabel="SINR of a stream (dB)", ylabel="Share at or below", ylim=(0, 1.01))
    figures.legend(axes, loc="lower right")


def backlog(axes: Axes, named: Mapping[str, Result]) -> None:
    """All queues together, as means over at most a thousand stretches of time."""
    for series, (label, result) in enumerate(named.items()):
        slots, rx = result.summary["slots"], result.network.links.rx
        shares = 1 / np.bincount(rx)[rx] if result.scenario.traffic.per == "receiver" else np.ones(len(rx))
        sums, points = np.zeros((3, min(slots, _POINTS))), min(slots, _POINTS)
        for chunk in result.chunks("backlog_bits"):
            for row, values in zip(sums, (None, chunk["slot"] + 1, chunk["backlog_bits"] @ shares), strict=True):
                row += np.bincount(chunk["slot"] * points // slots, values, points)
        counts, ends, bits = sums[:, sums[0] > 0]
        time_s = ends / counts * result.scenario.slot_ms / 1e3
        axes.plot(time_s, bits / counts / 1e6, label=figures.literal(label), **figures.look(series))
    axes.set(xlabel="Time (s)", ylabel="Backlog of all queues (Mbit)")
    axes.set_ylim(bottom=0)
    figures.legend(axes)


CDFS = {"delay_cdf": ("traffic", delay_cdf), "sinr_cdf": ("modulation", sinr_cdf)}
"""By name, with the part of a summary that each needs."""
