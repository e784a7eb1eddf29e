"""Which protocol runs a scheduler in a control mode. A new one is a line in `DISTRIBUTED`."""

from d2dsim.protocols.fplinq import fplinq
from d2dsim.sim.interface import Protocol

DISTRIBUTED: dict[tuple[str, str], Protocol] = {
    ("message_passing", "fplinq"): fplinq,
    ("message_passing", "vector_fp"): fplinq,
}
