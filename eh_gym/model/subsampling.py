"""A quick, rough run through a whole recorded harvest, in which one slot stands for many. It leaves add-ons out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eh_gym.model.dynamics import Link, settle, transmit
from eh_gym.model.recording import DAY_S
from eh_gym.model.rollout import ask, initial_lanes, reveal
from eh_gym.model.scenario import Scenario
from eh_gym.model.state import Lanes
from eh_gym.model.stream import seed_keys
from eh_gym.model.tape import Draws, Tape
from eh_gym.support.jit import kernel
from eh_gym.support.simd import greater, lesser

_OUTAGE_PACKETS = 50  # A backlog of this many packets, and as many slots' arrivals, is taken to be an outage's.
_LONG_RECORD_S = 90 * DAY_S  # One round of so long a record is warm-up enough. A shorter one gets three.


class Means(NamedTuple):
    """Over the slots of each part of the record."""

    backlog: Any
    dropped: Any
    served: Any
    empty: Any


class _Stride(NamedTuple):
    slots: float  # That one played slot stands for.
    outage_bits: float
    mean_arrivals: float


@kernel
def _play_strides(
    law: Any, link: Link, long_slot: Link, draws: Draws, stride: _Stride, lanes: Lanes, asked: Any
) -> Means:
    """The battery moves a whole stride in each step. A short queue moves one slot, which keeps its statistics. A
    queue in an outage is a fluid, and moves the whole stride.
    """
    total = dropped = served = empty = 0.0
    rows = len(draws.gain) - 1
    for row in range(rows):
        reveal(lanes, draws, row)
        ask(law, link, lanes, asked)
        backlog = lanes.backlog[0]
        battery = lanes.battery[0]
        harvest = draws.harvest[row, 0]
        sent = transmit(long_slot, asked[0], draws.gain[row, 0], lanes.gain[0], backlog, battery)
        slot = settle(long_slot, sent, backlog, battery, draws.arrived[row, 0], harvest, link.capacity)
        if backlog > stride.outage_bits:
            fluid = greater(backlog + stride.slots * (stride.mean_arrivals - sent.served), stride.outage_bits)
            lanes.backlog[0] = lesser(fluid, link.buffer)
            dropped += (fluid - lanes.backlog[0]) / stride.slots
        else:
            lanes.backlog[0] = slot.backlog
            dropped += slot.dropped
        lanes.battery[0] = slot.battery
        lanes.harvest[0] = harvest
        total += backlog
        served += sent.served
        empty += slot.empty
    return Means(total / rows, dropped / rows, served / rows, empty / rows)


def subsampled_run(
    scenario: Scenario, law: Any, link: Link, seed: int, slots: int, parts: int, each: Callable[[], None] | None = None
) -> tuple[Lanes, Means]:
    """Play about ``slots`` slots a round, and return the state at the start of each part and its means.

    The run begins with an empty battery, and is counted once the record has come round. ``each`` is called at the
    start of every counted part.
    """
    duration_s = scenario.recorded().duration_s
    every = duration_s / scenario.slot_duration
    length = max(int(min(every, slots) / parts), 1)
    stride = every / (length * parts)
    tape = Tape(scenario, seed_keys(seed, 1), length, np.zeros(1), stride)
    long_slot = link._replace(
        slot_duration=link.slot_duration * stride, slot_rate=link.slot_rate / stride, retention=link.retention**stride
    )
    outage = _OUTAGE_PACKETS * (scenario.mean_packet_bits + scenario.slot_bits)
    steps = _Stride(stride, np.inf if link.refilled or stride < 1.5 else outage, scenario.slot_bits)
    lanes = initial_lanes(scenario, 1, backlog=0, battery=0)
    starts, means = [], []
    for remaining in range(parts * (2 if duration_s > _LONG_RECORD_S else 4), 0, -1):
        if each and remaining <= parts:
            each()
        starts.append(np.concatenate(lanes))
        means.append(_play_strides(law, link, long_slot, tape.draws, steps, lanes, np.empty(1)))
        tape.skip(length)
    return lanes._make(np.array(starts[-parts:]).T), Means(*np.array(means[-parts:]).T)
