"""Between a scheduler's terms and an agent's: a `Problem` as an observation, and an action as a `Decision`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2dsim.network.links import Links
from d2dsim.numerics.arrays import Floats
from d2dsim.radio.channel import powers
from d2dsim.schedulers import custom
from d2dsim.schedulers.problem import Decision, Problem

Observation = NDArray[np.float32]

_FULL_SCALE = math.log(1e10)  # 100 dB above the noise


def observation(problem: Problem) -> Observation:
    """What an agent sees of a slot: links² + 2 links numbers, each from 0 to 1.

    - The gains [link, link], row by row: at the receiver of one link from the transmitter of another, as
      10 log10(1 + gain) over 100 dB, and 1 for any above that.
    - The weights [link], over their largest.
    - The share of full power [link] that each link's transmitter had in the last decision.
    """
    links = problem.known.links
    gains = problem.gain.astype(np.float32).take(links.rx, 0).take(links.tx, 1).ravel()
    last = np.zeros(len(links)) if problem.previous is None else powers(problem.previous)[links.tx]
    parts = [np.log(gains + 1) * (1 / _FULL_SCALE), problem.unit_weights()[0], last]
    return np.minimum(np.concatenate(parts, dtype=np.float32), 1)


def decision_of(action: Any, problem: Problem) -> Decision:
    """Every action in the box is feasible: of links that share a node, the one with more power is served."""
    if isinstance(action, Decision):
        return custom.feasible(action, problem)
    shares, links = custom.shares_of(action, problem), problem.known.links
    return problem.at_powers(shares if links.is_fixed else _strongest_first(shares, links))


def _strongest_first(shares: Floats, links: Links) -> Floats:
    kept, receivers, transmitters = np.zeros_like(shares), set(), set()
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > 0)]
    for link, (rx, tx) in zip(order.tolist(), links.pairs[order].tolist(), strict=True):
        if rx not in receivers and tx not in transmitters:
            kept[link] = shares[link]
            receivers.add(rx)
            transmitters.add(tx)
    return kept


def as_scheduler(policy: Callable[[Observation], ArrayLike], name: str = "agent") -> Callable[[Problem], Decision]:
    """A trained policy, from an observation to an action, as a scheduler for `run`, `sweep` and `solve`."""

    def scheduler(problem: Problem) -> Decision:
        return decision_of(policy(observation(problem)), problem)

    scheduler.__name__ = name
    return scheduler
