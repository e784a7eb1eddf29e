"""FPLinQ on the air, with fixed association. Its (33) to (35) need the same two sums as `pricing`."""

import numpy as np

from d2dsim.fp.scalar import sinr_and_price, tentative_power
from d2dsim.fp.start import cold_start, warm_start
from d2dsim.fp.transmitter import power_multiplier
from d2dsim.numerics.arrays import Complexes
from d2dsim.protocols.over_the_air import echo, training
from d2dsim.protocols.over_the_air.levels import WEIGHT
from d2dsim.radio.curve import SHANNON, Curve
from d2dsim.sim.interface import Node, Process, Protocol, Step, Timetable


def plan(timetable: Timetable) -> echo.Plan | list[tuple[Step, ...]]:
    if echo.serves(timetable.setting):
        return echo.plan(timetable, SHANNON, _next_power)
    return training.plan(timetable, training.ROUND)


def transmitter(node: Node) -> Process[None] | None:
    if not len(node.links):
        return None
    setting, scheduler = node.setting, node.setting.scenario.scheduler
    start = cold_start(1, setting.tx_antennas, setting.streams)
    if scheduler.warm_start and node.negotiation:
        start = warm_start(node.beam[None], start, scheduler.warm_floor_db)
    if isinstance(node.plan, echo.Plan):
        return echo.transmitter(node, node.plan, abs(start.item()) ** 2)
    return _trained_transmitter(node, start[0])


def receiver(node: Node) -> Process[None] | None:
    if not len(node.links):
        return None
    return echo.receiver(node, node.plan) if isinstance(node.plan, echo.Plan) else _trained_receiver(node)


def _next_power(weight: float, quality: float, cost: float, power: float, _: Curve) -> float:
    sinr, price = sinr_and_price(weight, quality * power, 1.0)
    return tentative_power(weight, sinr, quality * price, cost)


def _trained_transmitter(node: Node, beam: Complexes) -> Process[None]:
    link = int(node.links[0])
    for _ in node.plan:
        (gain,), (cost,) = yield from training.probe(node, link, beam)
        beam = _next_beam(WEIGHT.sole(node), gain, cost, beam)
    yield from training.transmit(node, link, beam)


def _trained_receiver(node: Node) -> Process[None]:
    link = int(node.links[0])
    for number in range(len(node.plan)):
        yield from training.answer(node, link, float(node.weights[0]), tells_weights=number == 0, curve=SHANNON)
    yield from training.listen(node, link)


def _next_beam(weight: float, gain: Complexes, cost: Complexes, beam: Complexes) -> Complexes:
    """(35) and (36), for G = H† F⁻¹ H: V = (μ I + cost + w G V (I + Γ)⁻¹ V† G)⁻¹ w G V, with Γ = V† G V."""
    pulled = gain @ beam
    own = weight * pulled @ np.linalg.solve(np.eye(beam.shape[1]) + beam.conj().T @ pulled, pulled.conj().T)
    values, vectors = np.linalg.eigh(cost + own)
    is_kept = values > 1e-14 * abs(values).max()  # where that is singular, V is the solution of least power
    values, vectors = values[is_kept], vectors[:, is_kept]
    rotated = weight * vectors.conj().T @ pulled
    multiplier = power_multiplier(values, np.linalg.norm(rotated, axis=1), len(values))
    return np.asarray(vectors @ (rotated / (values + multiplier)[:, None]))


fplinq = Protocol("fplinq", transmitter=transmitter, receiver=receiver, plan=plan, rounds=4, mimo=True)
