"""With queues, a transmitter first tells its receivers what it has for them, since their weights depend on it."""

from d2dsim.protocols.over_the_air.levels import Level
from d2dsim.sim.interface import Message, Node, Number, Process, Protocol

MESSAGE = Message(
    "demand",
    sender="transmitter",
    to="partners",
    fields={"values": Number(per="link", bits="weight_bits", rounding="up")},
)
LEVEL = Level.named("demand", "transmitter", "typical_demand")


def _tell(node: Node) -> None:
    node.broadcast(MESSAGE, **({"values": node.demand} if node.demand.any() else {}))


def _hear(node: Node) -> Process[None]:
    """What is lost leaves the last value."""
    heard = yield node.receive(MESSAGE)
    known = node.state.setdefault("demand heard", 0.0 * node.links)
    known[heard.is_fresh] = heard.mine("values")[heard.is_fresh]
    node.demand = known


def _sound(node: Node) -> None:
    if len(node.links):
        LEVEL.send(node, node.demand)


def _listen(node: Node) -> Process[None]:
    yield node.receive(LEVEL.lower)
    node.demand = LEVEL.own(node)


BY_MODE = {
    "message_passing": Protocol("demand", transmitter=_tell, receiver=_hear, opening=[MESSAGE]),
    "over_the_air": Protocol("demand", transmitter=_sound, receiver=_listen, opening=[LEVEL.upper, LEVEL.lower]),
}
