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

    waits = result.summary["short_term"]["by_link"]["longest_wait_ms"]
    print(f"Longest wait for service: {np.median(waits):.0f} ms on the median link, {max(waits):.0f} ms at worst")
    print("Log utility, with 95% confidence:", result.summary["intervals"]["log_utility"] or "the run is too short")
    d2dsim.plot(result, also=["links", "schedule", "fairness"])


if __name__ == "__main__":
    study.main(long_trace)
