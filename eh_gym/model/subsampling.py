"""A quick, rough run through a whole recorded harvest, in which one slot stands for many."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eh_gym.model.dynamics import Link, run_slot
from eh_gym.model.recording import DAY_S
from eh_gym.model.rollout import Lanes, ask
from eh_gym.model.scenario import Scenario
from eh_gym.model.stream import seed_keys
from eh_gym.model.tape import Draws, Tape
from eh_gym.support.jit import kernel
from eh_gym.support.simd import greater, lesser


class Means(NamedTuple):
    """Over the slots of each part of the record."""

    backlog: Any
    dropped: Any
    served: Any
    empty: Any


class _Stride(NamedTuple):
    slots: float  # That one played slot stands for.
    outage_bits: float  # A backlog that only an outage brings.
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
        ask(law, link, draws.known[row], draws.clock[row], lanes, asked)
        backlog, gain, known, harvest = lanes.backlog[0], draws.gain[row, 0], draws.known[row, 0], draws.harvest[row, 0]
        slot = run_slot(long_slot, asked[0], gain, known, backlog, lanes.battery[0], draws.arrived[row, 0], harvest)
        if backlog > stride.outage_bits:
            fluid = greater(backlog + stride.slots * (stride.mean_arrivals - slot.sent.served), stride.outage_bits)
            lanes.backlog[0] = lesser(fluid, link.buffer)
            dropped += (fluid - lanes.backlog[0]) / stride.slots
        else:
            lanes.backlog[0] = slot.backlog
            dropped += slot.dropped
        lanes.battery[0], lanes.harvest[0] = slot.battery, harvest
        total, served, empty = total + backlog, served + slot.sent.served, empty + slot.empty
    return Means(total / rows, dropped / rows, served / rows, empty / rows)


def subsampled_run(
    scenario: Scenario, law: Any, link: Link, seed: int, slots: int, parts: int, each: Callable[[], None] | None = None
) -> tuple[Lanes, Means]:
    """Play about ``slots`` slots a round, and return the state at the start of each part and its means.

    The run begins with an empty battery, and is counted once the record has come round. ``each`` is called at the
    start of every counted part.
    """
    recording = scenario.recording()
    assert recording is not None
    every = recording.duration_s / scenario.slot_duration
    length = max(int(min(every, slots) / parts), 1)
    stride = every / (length * parts)
    tape = Tape(scenario, seed_keys(seed, 1), length, np.zeros(1), stride)
    long_slot = link._replace(
        slot_duration=link.slot_duration * stride, slot_rate=link.slot_rate / stride, retention=link.retention**stride
    )
    outage = np.inf if scenario.saturated or stride < 1.5 else 50 * (scenario.mean_packet_bits + scenario.slot_bits)
    steps, lanes = _Stride(stride, outage, scenario.slot_bits), Lanes(*np.zeros((len(Lanes._fields), 1)))
    starts, means = [], []
    for remaining in range(parts * (2 if recording.duration_s > 90 * DAY_S else 4), 0, -1):
        if each and remaining <= parts:
            each()
        starts.append(np.concatenate(lanes))
        means.append(_play_strides(law, link, long_slot, tape.draws, steps, lanes, np.empty(1)))
        tape.skip(length)
    return Lanes(*np.array(starts[-parts:]).T), Means(*np.array(means[-parts:]).T)
