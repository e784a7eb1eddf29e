"""Time is whole nanoseconds, and events at one instant have one fixed order.

That order is the protocol's own: by the step that woke a node, then by the node's number. The slot clock
comes last. So a message that arrives exactly on a deadline is on time, even when both are zero, and the
order never depends on when SimPy happened to queue an event.
"""

from collections.abc import Generator
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import simpy

_T = TypeVar("_T")
Story: TypeAlias = Generator[simpy.Event, Any, _T]
"""The body of a SimPy process, or a part of one, with what it returns."""

NEVER = 2**62
LAST = 2**200
"""The rank that follows every other at its instant."""


def from_ms(milliseconds: float) -> int:
    return round(milliseconds * 1e6)


class Environment(simpy.Environment):
    """SimPy's, with a clock that is known to be whole."""

    if TYPE_CHECKING:

        @property
        def now(self) -> int: ...


class Alarm(simpy.Event):
    """An event that can be handed out first, and given its time later."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [], True, None

    def set(self, time: int, rank: int) -> "Alarm":
        """Ring at `time`, or now if that has passed. Ranks 0 and 1 are SimPy's own, and so are skipped."""
        self.env.schedule(self, rank + 2, max(0, time - self.env.now))  # type: ignore[arg-type]
        return self


class Bell:
    """A signal that many processes wait for, again and again."""

    def __init__(self, env: simpy.Environment) -> None:
        self.next = env.event()

    def ring(self, value: Any = None) -> None:
        event, self.next = self.next, self.next.env.event()
        event.succeed(value)
