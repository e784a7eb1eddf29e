"""From the sums over a run to its summary."""

from typing import Any, NamedTuple

import numpy as np

from d2dsim.network.links import Links
from d2dsim.numerics.arrays import Floats
from d2dsim.results.signalling import COUNTERS, Bill
from d2dsim.scenario import Scenario


class Totals(NamedTuple):
    """Sums over slots. The first three arrays are by link."""

    slots: int
    rates_mbps: Floats
    powers_w: Floats
    active: Floats
    airtime_fraction: float
    outages: int
    ledger: Bill


def log_utility(rates_mbps: Floats) -> float | None:
    """Σ ln(rate), or None if anyone got nothing."""
    return float(np.log(rates_mbps).sum()) if rates_mbps.all() else None


def jain_index(rates: Floats) -> float | None:
    if not rates.any():
        return None
    shares = rates / rates.max()
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum()))


def summarise(scenario: Scenario, links: Links, totals: Totals, warnings: list[str]) -> dict[str, Any]:
    """The content of summary.json. docs/files.md says what each field is."""
    rates = totals.rates_mbps / totals.slots
    utility = log_utility(rates)
    by_receiver = np.bincount(links.rx, rates)[np.unique(links.rx)].astype(float)
    return {
        "scheduler": scenario.scheduler.name,
        "slots": totals.slots,
        "links": len(links),
        "sum_rate_mbps": float(rates.sum()),
        "log_utility": utility,
        "receiver_log_utility": log_utility(by_receiver),
        "geometric_mean_rate_mbps": 0.0 if utility is None else float(np.exp(utility / len(links))),
        "median_rate_mbps": float(np.median(rates)),
        "fifth_percentile_rate_mbps": float(np.percentile(rates, 5)),
        "starved_links": int((rates == 0).sum()),
        "jain_index": jain_index(rates),
        "mean_active_links": float(totals.active.sum() / totals.slots),
        "outage_fraction": float(totals.outages / max(1.0, totals.active.sum())),
        "control": _control(scenario, totals),
        "warnings": warnings,
        "link_rates_mbps": rates.tolist(),
    }


def _control(scenario: Scenario, totals: Totals) -> dict[str, Any]:
    by_kind = totals.ledger.counts.sum(axis=1)
    whole = dict(zip(COUNTERS, by_kind.sum(axis=0).tolist(), strict=True))
    return {
        "mode": scenario.control.mode,
        **whole,
        "bits_per_slot": whole["bits"] / totals.slots,
        "airtime_fraction": totals.airtime_fraction / totals.slots,
        "channel_load": totals.ledger.sending_ns / (totals.slots * round(scenario.slot_ms * 1e6)),
        "queued": totals.ledger.queued,
        "kinds": list(totals.ledger.kinds),
        "by_kind": {
            kind: dict(zip(COUNTERS, counts, strict=True))
            for kind, counts in zip(totals.ledger.kinds, by_kind.tolist(), strict=True)
            if any(counts)
        },
    }
