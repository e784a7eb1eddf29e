"""What FPLinQ's nodes agree on beforehand: their messages, and the timetable of a negotiation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from d2dsim.numerics.arrays import Bools
from d2dsim.numerics.jit import Pinned
from d2dsim.protocols.fplinq.auction import AuctionMatcher
from d2dsim.protocols.fplinq.entity import EntityMatcher
from d2dsim.protocols.fplinq.matcher import Matcher
from d2dsim.radio.interference import Workspace
from d2dsim.sim.interface import Coded, Matrix, Message, Number, Setting, Step, Timetable

_F = TypeVar("_F", bound=Callable[..., Any])


def _reply_bits(setting: Setting) -> int:
    gamma, y = setting.streams**2, 2 * setting.rx_antennas * setting.streams
    return setting.precision("gamma_bits").size(gamma) + setting.precision("y_bits").size(y)


V = Message("v", sender="transmitter", fields={"beam": Matrix("tx_antennas", "streams", bits="v_bits")})
GAMMA_Y = Message(
    "gamma_y",
    sender="receiver",
    fields={
        "reply": Coded(lambda setting: (setting.rx_antennas + setting.streams, setting.streams), _reply_bits),
        "weights": Number(per="link", bits="weight_bits"),
    },
)


@dataclass(frozen=True, slots=True)
class Round:
    reply: Step
    first: Any  # the steps of the first matching
    beam: Step
    second: Any


@dataclass
class Plan:
    matcher: Matcher | None  # none with fixed association
    opens: Step
    warm: Step | None  # the opening broadcast of a warm start
    schedule: Any  # the second matching, on the starting beams
    rounds: list[Round]
    closing: Step | None  # a last reply, from which senders pick their rates
    idle: Bools | None  # [tx] those with no link, which start off where no matching would silence them
    work: Workspace  # scratch memory, which carries nothing from one node to the next
    _scratch: dict[object, NDArray[Any]] = field(default_factory=dict)
    _pinned: dict[object, Pinned[Any]] = field(default_factory=dict)

    def scratch(self, name: str, shape: tuple[int, ...], dtype: type = float) -> NDArray[Any]:
        """More of that, for what a node is done with before it next waits. One for all stays in the cache."""
        return self._scratch.setdefault((name, shape), np.zeros(shape, dtype))

    def pinned(self, function: _F) -> Pinned[_F]:
        """All nodes of a run call a kernel with the same types."""
        pinned: Pinned[_F] = self._pinned.setdefault(function, Pinned(function))
        return pinned


def plan(timetable: Timetable) -> Plan:
    setting, opens = timetable.setting, timetable.last
    scheduler, control = setting.scenario.scheduler, setting.control
    matcher: Matcher | None = None
    if not setting.links.is_fixed:
        matcher = AuctionMatcher() if control.matcher == "auction" else EntityMatcher()
    reply_time, _ = timetable.allowance(GAMMA_Y), timetable.allowance(V)  # both exist, even with no rounds
    warm = timetable.add(V) if scheduler.warm_start else None
    schedule = matcher.plan_second(timetable) if matcher else None
    has_closing, rounds, least = setting.needs_belief, list[Round](), timetable.last.due
    for _ in range(scheduler.iterations):
        before, reply = timetable.last, timetable.add(GAMMA_Y)
        first, beam = matcher.plan_first(timetable) if matcher else None, timetable.add(V)
        this = Round(reply, first, beam, matcher.plan_second(timetable) if matcher else None)
        if has_closing and rounds and timetable.last.due + reply_time > timetable.window:
            timetable.rewind(before)  # the window must keep room for the closing reply
            break
        least = least if rounds else timetable.last.due
        rounds.append(this)
    closing = timetable.add(GAMMA_Y) if has_closing else None
    timetable.least = least + has_closing * reply_time
    idle = setting.link_counts("transmitter") == 0
    return Plan(
        matcher,
        opens,
        warm,
        schedule,
        rounds,
        closing,
        idle if idle.any() and not matcher else None,
        Workspace.fitting(setting.shape, setting.streams),
    )
