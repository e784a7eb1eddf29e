"""Utility against control latency at several Doppler rates: what does an old decision cost?"""

from pathlib import Path

import study

import d2dsim
from d2dsim.results import figures
from d2dsim.results.sweep_plots import curve

MODES = {"centralized": "Centralized, 50 iterations", "message_passing": "Message passing, 10 rounds"}


def latency_study(out: Path, is_small: bool) -> None:
    base = d2dsim.Scenario(
        slots=30 if is_small else 2000,
        slot_ms=1.0,
        network={"pairs": 4 if is_small else 20, "side_m": 450.0},
        fairness={"memory": 0.99},
        control={"timing": "pipelined"},
    )
    latencies, dopplers = ([0.0, 0.5], [2.0, 50.0]) if is_small else ([0.0, 0.1, 0.3, 1.0, 3.0], [2.0, 10.0, 50.0])
    vary = {"control.latency_ms": latencies, "channel.doppler_hz": dopplers}

    with figures.figure(out / "latency.png", panels=2) as panels:
        panels[1].sharey(panels[0])
        for axes, (mode, title) in zip(panels, MODES.items(), strict=True):
            changes = {"control.mode": mode, "scheduler.iterations": 50 if mode == "centralized" else 10}
            result = study.sweep(base.updated(changes), vary, 2 if is_small else 6, out / mode)
            for series, doppler in enumerate(dopplers):
                points = [point for point in result.points if point.values["channel.doppler_hz"] == doppler]
                losses = [point.difference("log_utility", points[0]) for point in points]
                curve(axes, latencies, losses, f"Doppler {doppler:g} Hz", series)
                changes = ", ".join(
                    f"{ms:g} ms: {loss.mean:+.1f}" for ms, loss in zip(latencies[1:], losses[1:], strict=True)
                )
                print(f"{mode}, {doppler:g} Hz: utility {points[0].estimate('log_utility').mean:.1f}; {changes}")
            axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
            axes.set_xticks(latencies, [f"{latency:g}" for latency in latencies])
            axes.set(title=title, xlabel="Latency of one message (ms)", ylabel="Log utility, less that at no latency")
        panels[0].legend()


if __name__ == "__main__":
    study.main(latency_study)
