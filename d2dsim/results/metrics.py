"""From the sums over a run to its summary."""

import math
from typing import Any, NamedTuple

import numpy as np

from d2dsim.network.links import Links
from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.results.signalling import COUNTERS, Bill
from d2dsim.results.traffic import BlockTotals, PacketTotals, summarise_blocks, summarise_packets
from d2dsim.scenario import Scenario


class Presence(NamedTuple):
    """What a run with moving nodes also counts."""

    link_slots: Ints  # in which both ends were there
    receiver_slots: Ints  # in which it had such a link
    distances_m: Floats  # summed over a link's slots
    handovers: int


class Totals(NamedTuple):
    """Sums over the slots that follow the warm-up. The first three arrays are by link."""

    slots: int
    rates_mbps: Floats
    powers_w: Floats
    active: Floats
    airtime_fraction: float
    outages: int
    ledger: Bill
    presence: Presence | None = None
    packets: PacketTotals | None = None
    blocks: BlockTotals | None = None

    def means(self, sums: Floats) -> Floats:
        """[link], over the slots in which it was there. NaN if it never was."""
        return sums / self.slots if self.presence is None else means_over(sums, self.presence.link_slots)


def means_over(sums: Floats, slots: Ints) -> Floats:
    return np.asarray(sums / np.where(slots > 0, slots, np.nan))


def with_nulls(values: Floats) -> list[float | None]:
    """For JSON and CSV, which have no NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]


def log_utility(rates_mbps: Floats) -> float | None:
    """Σ ln(rate), or None if anyone got nothing."""
    return float(np.log(rates_mbps).sum()) if len(rates_mbps) and rates_mbps.all() else None


def jain_index(rates: Floats) -> float | None:
    if not rates.any():
        return None
    shares = rates / rates.max()
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum()))


def summarise(scenario: Scenario, links: Links, totals: Totals, warnings: list[str]) -> dict[str, Any]:
    """The content of summary.json. docs/files.md says what each field is."""
    link_rates, shares = totals.means(totals.rates_mbps), totals.rates_mbps / totals.slots
    rates = link_rates[~np.isnan(link_rates)]
    utility, ranked = log_utility(rates), rates if len(rates) else np.zeros(1)
    by_receiver = np.bincount(links.rx, shares)[np.unique(links.rx)].astype(float)
    if presence := totals.presence:
        sums = np.bincount(links.rx, totals.rates_mbps, links.receivers).astype(float)
        by_receiver = means_over(sums, presence.receiver_slots)[presence.receiver_slots > 0]
    return {
        "scheduler": scenario.scheduler.name,
        "slots": scenario.warmup_slots + totals.slots,
        "warmup_slots": scenario.warmup_slots,
        "links": len(links),
        "sum_rate_mbps": float(shares.sum()),
        "log_utility": utility,
        "receiver_log_utility": log_utility(by_receiver),
        "geometric_mean_rate_mbps": 0.0 if utility is None else float(np.exp(utility / len(rates))),
        "median_rate_mbps": float(np.median(ranked)),
        "fifth_percentile_rate_mbps": float(np.percentile(ranked, 5)),
        "starved_links": int((rates == 0).sum()),
        "jain_index": jain_index(rates),
        "mean_active_links": float(totals.active.sum() / totals.slots),
        "outage_fraction": float(totals.outages / max(1.0, totals.active.sum())),
        "control": _control(scenario, totals),
        **({"mobility": _mobility(scenario, totals.slots, presence)} if presence else {}),
        **({"traffic": summarise_packets(scenario, totals.packets, totals.slots)} if totals.packets else {}),
        **({"modulation": summarise_blocks(scenario, totals.blocks)} if totals.blocks else {}),
        "warnings": warnings,
        "link_rates_mbps": with_nulls(link_rates),
    }


def _mobility(scenario: Scenario, slots: int, presence: Presence) -> dict[str, Any]:
    receiver_s = int(presence.receiver_slots.sum()) * scenario.slot_ms / 1e3
    return {
        "model": scenario.mobility.model,
        "handovers": presence.handovers,
        "handovers_per_receiver_s": presence.handovers / receiver_s if receiver_s else 0.0,
        "mean_present_links": float(presence.link_slots.sum() / slots),
        "never_present_links": int((presence.link_slots == 0).sum()),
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
