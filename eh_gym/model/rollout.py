"""Play many slots of many lanes under a compiled control law.

A control law is a named tuple of parameters with a function registered for it. numba picks the function by
the tuple's type and inlines it, so the loop below is compiled, and cached, once for each law.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from eh_gym.model.dynamics import Link, Slot, settle, transmit
from eh_gym.model.radio import ration
from eh_gym.model.scenario import Scenario
from eh_gym.model.tape import Draws
from eh_gym.support.jit import INLINED, inline, kernel, wide_kernel

_LAWS: dict[type, Callable[..., None]] = {}


class Lanes(NamedTuple):
    """The state that actions affect, with one entry for each lane."""

    backlog: np.ndarray  # bits
    battery: np.ndarray  # J
    harvest: np.ndarray  # W, in the last slot
    airtime: np.ndarray  # s on a real radio's account for its duty cycle

    @classmethod
    def initial(cls, scenario: Scenario, count: int) -> "Lanes":
        charge = scenario.initial_charge * scenario.usable_capacity
        backlog = scenario.link.buffer if scenario.saturated else 0.0
        return cls(np.full(count, backlog), np.full(count, charge), np.zeros(count), np.zeros(count))


class Totals(NamedTuple):
    """Sums over the slots played, with one entry for each lane."""

    backlog: np.ndarray  # bits, at the start of each slot
    power: np.ndarray  # W
    harvest: np.ndarray  # W
    overflow: np.ndarray  # J
    empty: np.ndarray  # slots
    arrived: np.ndarray  # bits
    dropped: np.ndarray  # bits

    @classmethod
    def zeros(cls, count: int) -> "Totals":
        return cls(*np.zeros((len(cls._fields), count)))


class Trail(NamedTuple):
    """What ``play`` notes down, by the tape's row and then by lane."""

    noted: np.ndarray  # By row: whether its backlog is wanted.
    backlog: np.ndarray  # bits, at the slot's start
    served: np.ndarray  # The value of ``sent`` at the slot's start, so it has one row more.
    sent: np.ndarray  # By lane: the bits served since the caller last cleared it.

    @classmethod
    def blank(cls, rows: int, count: int) -> "Trail":
        return cls(np.zeros(rows, bool), np.empty((rows, count)), np.zeros((rows + 1, count)), np.zeros(count))


class Seen(NamedTuple):
    """What a control law sees of one lane, in physical units."""

    gain: float
    backlog: float
    battery: float
    harvest: float
    clock: float
    lane: int


def batch_law(parameters: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register ``function(law, link, gain, clock, lanes, asked)``, which writes all lanes' watts at once."""

    def register(function: Callable[..., None]) -> Callable[..., None]:
        _LAWS[parameters] = compiled = inline(function)
        return compiled

    return register


def control_law(parameters: type) -> Callable[[Callable[..., float]], Callable[..., float]]:
    """Register ``function(law, link, seen)``, which returns the watts that one lane asks for."""

    def register(function: Callable[..., float]) -> Callable[..., float]:
        one_lane = inline(function)

        @batch_law(parameters)
        def each_lane(law: Any, link: Link, gain: Any, clock: Any, lanes: Lanes, asked: Any) -> None:
            for i in range(len(asked)):
                seen = Seen(gain[i], lanes.backlog[i], lanes.battery[i], lanes.harvest[i], clock[i], i)
                asked[i] = one_lane(law, link, seen)

        return one_lane

    return register


def ask(law: Any, link: Link, gain: np.ndarray, clock: np.ndarray, lanes: Lanes, asked: np.ndarray) -> None:
    """Inside a kernel, write into ``asked`` the watts that ``law`` asks for in each lane."""
    raise NotImplementedError("for compiled code only")


@overload(ask, jit_options=INLINED, strict=False)
def _choose_law(law: Any, link: Any, gain: Any, clock: Any, lanes: Any, asked: Any) -> Any:
    chosen = _LAWS[law.instance_class]
    return lambda law, link, gain, clock, lanes, asked: chosen(law, link, gain, clock, lanes, asked)


@kernel
def decide(law: Any, link: Link, gain: np.ndarray, clock: np.ndarray, lanes: Lanes, asked: np.ndarray) -> None:
    """``ask``, for callers in Python."""
    ask(law, link, gain, clock, lanes, asked)


@inline
def play_lane(
    link: Link, lanes: Lanes, i: int, asked: float, gain: float, known: float, arrived: float, harvest: float
) -> Slot:
    """Play one slot of lane ``i``, and move its backlog, battery and airtime on."""
    backlog, battery = lanes.backlog[i], lanes.battery[i]
    sent = ration(link.radio, transmit(link, asked, gain, known, backlog, battery), lanes.airtime, i)
    slot = settle(link, sent, backlog, battery, arrived, harvest)
    lanes.backlog[i], lanes.battery[i] = slot.backlog, slot.battery
    return slot


@wide_kernel
def play(
    law: Any,
    link: Link,
    draws: Draws,
    first: int,
    slots: int,
    lanes: Lanes,
    totals: Totals,
    asked: np.ndarray,
    trail: Trail,
) -> None:
    """Play ``slots`` slots from row ``first``. ``asked`` is working memory, with an entry for each lane."""
    for step in range(slots):
        row = np.uint64(first + step)
        if trail.noted[row]:
            for i in range(len(asked)):
                trail.backlog[row, i] = lanes.backlog[i]
        ask(law, link, draws.known[row], draws.clock[row], lanes, asked)
        for i in range(len(asked)):
            backlog, arrived, harvest = lanes.backlog[i], draws.arrived[row, i], draws.harvest[row, i]
            gain, known = draws.gain[row, i], draws.known[row, i]
            slot = play_lane(link, lanes, i, asked[i], gain, known, arrived, harvest)
            lanes.harvest[i] = harvest
            totals.backlog[i] += backlog
            totals.power[i] += slot.sent.power
            totals.harvest[i] += harvest
            totals.overflow[i] += slot.overflow
            totals.empty[i] += 1.0 if slot.empty else 0.0
            totals.arrived[i] += slot.arrived
            totals.dropped[i] += slot.dropped
            trail.sent[i] += slot.sent.served
            trail.served[row + np.uint64(1), i] = trail.sent[i]


def play_on(law: Any, link: Link, tape: Any, slots: int, lanes: Lanes, totals: Totals) -> None:
    """Play a tape's next ``slots`` slots, for their totals alone."""
    count = len(lanes.backlog)
    asked, trail = np.empty(count), Trail.blank(0, count)
    while slots:
        stretch = min(slots, tape.remaining)
        trail = trail if len(trail.noted) >= tape.length else Trail.blank(tape.length, count)
        play(law, link, tape.draws, tape.cursor, stretch, lanes, totals, asked, trail)
        tape.skip(stretch)
        slots -= stretch


class GivenPower(NamedTuple):
    """Watts for each lane that were decided outside compiled code."""

    watts: np.ndarray


@control_law(GivenPower)
def _given_power(law: GivenPower, link: Link, seen: Seen) -> float:
    return law.watts[seen.lane]


class GivenPowers(NamedTuple):
    """The same for several slots, shaped (slot, lane)."""

    watts: np.ndarray
    played: np.ndarray  # One number: the slots used so far.


@batch_law(GivenPowers)
def _given_powers(law: GivenPowers, link: Link, gain: Any, clock: Any, lanes: Lanes, asked: Any) -> None:
    for i in range(len(asked)):
        asked[i] = law.watts[law.played[0], i]
    law.played[0] += 1
