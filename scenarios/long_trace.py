"""A long proportional-fair trace: 100 links for 100,000 slots. Stop it at any time; run again, it goes on."""

from pathlib import Path

import numpy as np
import study

import d2dsim


def long_trace(out: Path, is_small: bool) -> None:
    scenario = d2dsim.Scenario(slots=200 if is_small else 100_000, fairness={"memory": 0.99})

    def progress(done: int, total: int) -> None:
        if done % (total // 10) == 0:
            print(f"{done}/{total} slots", flush=True)

    result = d2dsim.run(scenario, out, resume=True, progress=progress)

    waiting, longest = np.zeros((2, len(result.link_rates_mbps)), int)
    for chunk in result.chunks("rates_mbps"):  # a few megabytes at a time, however long the run
        for rates in chunk["rates_mbps"]:
            waiting = np.where(rates > 0.01, 0, waiting + 1)
            longest = np.maximum(longest, waiting)
    print(f"Log utility {result.log_utility:.1f}, sum rate {result.summary['sum_rate_mbps']:.0f} Mbit/s")
    print(f"Longest wait for 10 kbit/s: {np.median(longest):.0f} slots on the median link, {longest.max()} at worst")


if __name__ == "__main__":
    study.main(long_trace)
