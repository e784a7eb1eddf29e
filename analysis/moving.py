"""The benchmarks of movement, which benchmark.py runs."""

import math
import tempfile
import time
from pathlib import Path
from statistics import median

from measuring import command

import d2dsim


def _cpu_s(scenario: d2dsim.Scenario) -> float:
    start = time.process_time()
    d2dsim.run(scenario)
    return time.process_time() - start


def _write_trace(path: Path, vehicles: int, seconds: int) -> Path:
    """Floating car data of pairs that drive in circles, with a step each second."""
    with path.open("w", encoding="utf-8") as file:
        file.write("<fcd-export>\n")
        for second in range(seconds + 1):
            file.write(f'<timestep time="{second}">\n')
            for k in range(vehicles):
                angle = second / 5 + k // 2 + k % 2 / 2
                x, y = 100 * (k // 20) + 50 * math.cos(angle), 100 * (k // 2 % 10) + 50 * math.sin(angle)
                file.write(f'<vehicle id="car{k}" x="{x:.2f}" y="{y:.2f}"/>\n')
            file.write("</timestep>\n")
        file.write("</fcd-export>\n")
    return path


def moving_slot(is_small: bool) -> None:
    """100 moving links against the static default, in CPU time. The two take turns."""
    static = d2dsim.Scenario(slots=5 if is_small else 2000)
    with tempfile.TemporaryDirectory() as folder:
        cases = {
            "random direction, 1.4 m/s": {"model": "random_direction"},
            "random waypoint, 30 m/s": {"model": "random_waypoint", "speed_mps": 30},
            "a trace of 200 vehicles": {"model": "trace", "file": _write_trace(Path(folder, "fcd.xml"), 200, 20)},
        }
        for name, mobility in cases.items():
            moving = static.updated({"mobility": mobility})
            laps = [(_cpu_s(moving), _cpu_s(static)) for _ in range(2 if is_small else 6)][1:]
            each_us = median(a for a, _ in laps) / static.slots * 1e6
            print(f"{name}: {each_us:.0f} µs a slot, {median(a / b for a, b in laps):.2f} times the static one")


def long_traces(is_small: bool) -> None:
    """Runs over the whole of a trace of 40 vehicles, with a slot for each second."""
    peaks = []
    for seconds in (5,) if is_small else (3000, 30_000):
        with tempfile.TemporaryDirectory() as folder:
            path = _write_trace(Path(folder, "fcd.xml"), 40, seconds)
            settings = {"mobility.model": "trace", "mobility.file": path, "slots": seconds, "slot_ms": 1000}
            changes = (f"--set={key}={value}" for key, value in (settings | {"output.plots": "none"}).items())
            taken, peak = command("run", *changes, "--out", f"{folder}/run")
            print(f"{40 * seconds:,} positions, {path.stat().st_size / 1e6:.0f} MB: {taken:.0f} s, peak {peak:.0f} MB")
        peaks.append(peak)
    print(f"memory grows by {peaks[-1] / peaks[0]:.2f}x")
