"""What FPLinQ's nodes ask of whoever solves its two matchings."""

from typing import Any, Protocol

from d2dsim.numerics.arrays import Floats
from d2dsim.sim.interface import Inbox, Node, Process, Timetable


class Matcher(Protocol):
    """Each method but the first two is one node's part in one matching, on the steps that were planned for it.

    A link is named by its number, and none by NO_LINK.
    """

    def plan_first(self, timetable: Timetable) -> Any: ...

    def plan_second(self, timetable: Timetable) -> Any: ...

    def first_at_transmitter(self, node: Node, steps: Any, lambdas: Floats) -> Process[int]: ...

    def first_at_receiver(self, node: Node, steps: Any) -> Process[None]: ...

    def second_at_transmitter(self, node: Node, steps: Any) -> Process[int]: ...

    def second_at_receiver(self, node: Node, steps: Any, values: Floats, beams: Inbox) -> Process[int]:
        """Also blanks the `beams` that the receiver learns have been silenced."""
