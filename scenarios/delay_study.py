"""Delay against load, the highest load that each scheduler keeps stable, and their ranking under real modulation."""

import math
from pathlib import Path

import study

import d2dsim
from d2dsim.results import figures
from d2dsim.results.sweep_plots import curve

LOAD, MODULATION = "traffic.rate_mbps", "modulation.model"
METHODS = {
    "FPLinQ, free": {"scheduler.name": "fplinq"},
    "FlashLinQ, free": {"scheduler.name": "flashlinq"},
    "pricing, on the air": {"scheduler.name": "pricing", "control.mode": "over_the_air"},
    "local search, free": {"scheduler.name": "local_search"},
}


def delay_study(out: Path, is_small: bool) -> None:
    """50 links at the paper's density, with Poisson packets and backlog weights."""
    base = d2dsim.Scenario(slots=8 if is_small else 600, network={"pairs": 3 if is_small else 50, "side_m": 707.0})
    queued = base.updated({"traffic.model": "poisson", "fairness.rule": "max_weight", "warmup_slots": base.slots // 6})
    loads = [1.0, 2.0] if is_small else [0.5, 1.0, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0]

    with figures.figure(out / "delay.png", size=(4.8, 3.6)) as (axes,):
        for series, (label, settings) in enumerate(METHODS.items()):
            points = study.sweep(
                queued.updated(settings), {LOAD: loads}, 4, out / f"load-{series}", is_small=is_small
            ).points
            delays = [point.estimate("mean_delay_ms") for point in points]
            stable = next((k for k, point in enumerate(points) if point.estimate("overloaded_queues").mean), len(loads))
            curve(axes, loads, [delay._replace(high=None) for delay in delays], label, series)
            beyond = [delay.mean or math.nan for delay in delays[stable:]]
            axes.plot(loads[stable:], beyond, "osD^"[series], color=figures.COLOURS[series], mfc="w", zorder=3)
            print(f"{label}: stable up to {loads[stable - 1] if stable else 0} Mbit/s; mean delay in ms at {loads}:")
            print("   ", *(f"{delay.mean:.0f} ± {delay.high - delay.mean:.0f}," for delay in delays))
        axes.plot([], [], "o", color="0.3", mfc="w", label="overloaded: a lower bound")
        axes.set(xlabel="Load on each link (Mbit/s)", ylabel="Mean delay, with unfinished packets (ms)", yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.legend()

    full, models = base.updated({"slots": base.slots // 2}), ["shannon", "nr_64qam", "nr_256qam"]
    for series, (label, settings) in enumerate(METHODS.items()):
        points = study.sweep(
            full.updated(settings), {MODULATION: models}, 6, out / f"table-{series}", is_small=is_small
        ).points
        rates = (point.estimate("geometric_mean_rate_mbps") for point in points)
        print(
            f"{label}: geometric mean rate under {models}:", *(f"{r.mean:.2f} ± {r.high - r.mean:.2f}," for r in rates)
        )


if __name__ == "__main__":
    study.main(delay_study)
