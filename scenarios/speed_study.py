"""Rate against speed: how fast may nodes move before a decision is too old?"""

from pathlib import Path

import study

import d2dsim
from d2dsim.results import figures
from d2dsim.results.sweep_plots import curve

SIDE_CHANNEL = {"control.timing": "pipelined", "control.latency_ms": 1.0}
METHODS = {
    "Centralized, 1 ms latency": SIDE_CHANNEL | {"control.mode": "centralized", "scheduler.iterations": 50},
    "Message passing, 1 ms latency": SIDE_CHANNEL
    | {"control.mode": "message_passing", "scheduler.iterations": 5, "scheduler.warm_start": True},
    "Pricing on the air": {"control.mode": "over_the_air", "scheduler.name": "pricing"},
    "Ideal FPLinQ": {"scheduler.iterations": 50},
}
METRICS = {"sum_rate_mbps": "Sum rate (Mbit/s)", "geometric_mean_rate_mbps": "Geometric mean link rate (Mbit/s)"}


def speed_study(out: Path, is_small: bool) -> None:
    base = d2dsim.Scenario(
        slots=20 if is_small else 1000,
        slot_ms=2.0,
        network={"pairs": 4 if is_small else 30, "side_m": 550.0, "wrap_around": True},
        mobility={"model": "random_direction"},
        fairness={"memory": 0.99},
    )
    speeds = [0.3, 30.0] if is_small else [0.1, 0.3, 1.0, 3.0, 10.0, 30.0]

    with figures.figure(out / "speed.png", panels=2, size=(4.0, 3.2)) as panels:
        for series, (label, changes) in enumerate(METHODS.items()):
            vary, drops = {"mobility.speed_mps": speeds}, 2 if is_small else 4
            points = study.sweep(base.updated(changes), vary, drops, out / f"method-{series}").points
            for axes, metric in zip(panels, METRICS, strict=True):
                estimates = [point.estimate(metric) for point in points]
                curve(axes, speeds, estimates, label, series)
                print(f"{label}, {metric} at {speeds} m/s:", *(f"{estimate.mean:.3g}" for estimate in estimates))
        for axes, title in zip(panels, METRICS.values(), strict=True):
            axes.set(xscale="log", xlabel="Speed (m/s)", ylabel=title, ylim=(0, None))
            axes.set_xticks(speeds, [f"{speed:g}" for speed in speeds])
            axes.minorticks_off()
        panels[0].legend(loc="lower left")


if __name__ == "__main__":
    study.main(speed_study)
