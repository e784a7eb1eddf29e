"""The benchmarks of queues and link adaptation."""

import tempfile
from functools import partial

from measuring import command, race

import d2dsim


def queued_slot(is_small: bool) -> None:
    """100 links and 1,000 packets a slot, with link adaptation, against the default slot."""
    default = d2dsim.Scenario(slots=3 if is_small else 2000)
    traffic = {"model": "poisson", "packet_bytes": 250, "rate_mbps": 2.0}
    queued = default.updated({"traffic": traffic, "modulation.model": "nr_256qam"})
    runs = (partial(d2dsim.run, scenario, quiet=True) for scenario in (queued, default))
    print(f"queues and link adaptation: {race(*runs, 0 if is_small else 8)[2]:.2f} times the default slot")


def overload(is_small: bool) -> None:
    """20 links at many times the load that they can carry."""
    peaks = []
    for slots in () if is_small else (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            settings = {"network.pairs": 20, "slots": slots, "traffic.model": "poisson", "traffic.rate_mbps": 100}
            peaks.append(
                command("run", *(f"--set={key}={value}" for key, value in settings.items()), "--out", folder)[1]
            )
            print(f"{slots:,} slots: peak {peaks[-1]:.0f} MB")
