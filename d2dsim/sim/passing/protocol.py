"""What all nodes agree on beforehand: the mail between them, and the timetable of a negotiation.

A *negotiation* is one run of Algorithm 2, from pilots to a decision.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from d2dsim.fp.start import cold_start
from d2dsim.numerics.arrays import Bools, Floats, Ints
from d2dsim.numerics.jit import Pinned
from d2dsim.sim.control.air import Air
from d2dsim.sim.control.ledger import Kind
from d2dsim.sim.control.mail import Mail, Step
from d2dsim.sim.control.sizes import Sizes
from d2dsim.sim.medium import Radios
from d2dsim.sim.time import NEVER, Story

_F = TypeVar("_F", bound=Callable[..., Any])

NONE = -1
"""In place of the position of a link among a node's own: it has none."""


class Timetable:
    """Hands out steps in order. Each is due a fixed time after the one before it."""

    def __init__(self, stamp: int, opens: int) -> None:
        self.last = Step(stamp, opens)

    def add(self, allowance: int, stamps: int = 1) -> Step:
        self.last = Step(self.last.stamp + stamps, min(self.last.deadline + allowance, NEVER - 1))
        return self.last


Steps = tuple[Step, ...]


class Round(NamedTuple):
    reply: Step
    first: Steps  # of the first matching
    beam: Step
    second: Steps


class Negotiation(NamedTuple):
    opens: Step
    warm: Step | None  # the opening broadcast of a warm start
    schedule: Steps  # the second matching, on the starting beams
    rounds: list[Round]
    closing: Step | None  # a last reply, from which senders pick their rates


class Matcher(Protocol):
    """How the two matchings get solved. Each method is one node's part in one of them.

    Links are named by their position among that node's own.
    """

    def plan_first(self, timetable: Timetable) -> Steps: ...

    def plan_second(self, timetable: Timetable) -> Steps: ...

    def begin(self, negotiation: Negotiation) -> None:
        """Forget the last negotiation."""

    def first_at_transmitter(self, i: int, steps: Steps, merits: Floats) -> Story[int]: ...

    def first_at_receiver(self, j: int, steps: Steps) -> Story[None]: ...

    def second_at_transmitter(self, i: int, steps: Steps) -> Story[int]: ...

    def second_at_receiver(self, j: int, steps: Steps, values: Floats) -> Story[int]:
        """Also zeroes, in the receiver's view, the beams that it learns have been silenced."""

    def warnings(self) -> list[str]: ...


class Commons:
    """The mail for V and for the replies (Γ, Y and weights), which every kind of network needs."""

    def __init__(self, air: Air, radios: Radios) -> None:
        self.air, self.radios, self.setting, self.sizes = air, radios, air.setting, Sizes(air.setting)
        links, (_, _, rx_antennas, tx_antennas), streams = (
            self.setting.links,
            self.setting.shape,
            self.setting.streams,
        )
        self.tx_nodes, self.rx_nodes = np.split(np.arange(self.setting.nodes - 1), [links.transmitters])
        self.beams = Mail(air, Kind.V, self.tx_nodes, self.rx_nodes, None, (tx_antennas, streams))
        reply = rx_antennas + streams + links.by_rx.most_links(), streams
        self.replies = Mail(air, Kind.GAMMA_Y, self.rx_nodes, self.tx_nodes, None, reply)
        self.start = cold_start(links.transmitters, tx_antennas, streams).copy()
        """Every transmitter's V at a cold start. Without a matching to silence it, one with no link starts off."""
        if links.is_fixed:
            self.start[np.array(self.sizes.tx_links) == 0] = 0.0
        self._pinned: dict[object, Pinned[Any]] = {}
        self.beam_time = self.time_for(lambda _: self.sizes.beam, self.sizes.tx_links)
        self.reply_time = self.time_for(self.sizes.reply, self.sizes.rx_links)

    def pinned(self, function: _F) -> Pinned[_F]:
        """All nodes of a run call a kernel with the same types."""
        pinned: Pinned[_F] = self._pinned.setdefault(function, Pinned(function))
        return pinned

    def time_for(self, size: Callable[[int], int], link_counts: list[int]) -> int:
        """The allowance of a step in which each of these nodes sends one message."""
        return self.air.allowance([size(count) for count in link_counts])

    def silence(self, j: int, is_off: Bools, stamps: Ints) -> None:
        """Receiver j learns, from messages with these stamps, who is off. That overrides only an older V."""
        self.beams.read(j)
        held = self.beams.stamps(j)
        is_silenced = is_off & (stamps > held)
        self.beams.inbox(j)[is_silenced] = 0.0
        np.copyto(held, stamps, where=is_silenced)

    def plan(self, timetable: Timetable, matcher: Matcher | None, rounds: int) -> Negotiation:
        """The timetable of a negotiation. Without a matcher, association is fixed."""
        scenario, opens = self.setting.scenario, timetable.last
        warm = timetable.add(self.beam_time) if scenario.scheduler.warm_start else None
        schedule = matcher.plan_second(timetable) if matcher else ()
        has_closing, planned = scenario.control.rate_model == "outage", list[Round]()
        for _ in range(rounds):
            before, reply = timetable.last, timetable.add(self.reply_time)
            first, beam = matcher.plan_first(timetable) if matcher else (), timetable.add(self.beam_time)
            this = Round(reply, first, beam, matcher.plan_second(timetable) if matcher else ())
            if has_closing and planned and timetable.last.deadline + self.reply_time > self.air.closes:
                timetable.last = before  # the window must keep room for the closing reply
                break
            planned.append(this)
        closing = timetable.add(self.reply_time) if has_closing else None
        return Negotiation(opens, warm, schedule, planned, closing)
