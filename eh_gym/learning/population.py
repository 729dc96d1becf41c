"""Plays many small networks side by side on the same random numbers, so that they differ only by their weights.

Each network is one layer of ReLU units, plus a straight line from its inputs to its output. The inputs are those of
``Network`` with ``logarithms``, and the output is the environment's own scaled action.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_gym.agents.network import BUSY_ABOVE, LOG_FLOORS, Network
from eh_gym.envs.units import Units, observe, to_watts
from eh_gym.model import Scenario
from eh_gym.model.dynamics import Link
from eh_gym.model.objective import Weights, reward
from eh_gym.model.rollout import Lanes, play_lane
from eh_gym.model.tape import Draws, Tape
from eh_gym.support.dense import TILE, aligned, own_networks
from eh_gym.support.jit import wide_kernel
from eh_gym.support.simd import quick_log2

# Each input is shifted and scaled to about ±1 over its usual range, so that one step size suits all the weights.
_CENTRE = np.array([0.6, 0.8, 0.5, 0.6, 0.5, -0.8, -1.0, -0.9, 0.5])
_SCALE = np.array([1.5, 1.0, 2.0, 1.0, 0.5, 1.0, 0.6, 0.7, 1.5])
_INPUTS = len(_CENTRE)
_ROW = _INPUTS + 2  # A unit's weights: one for each input, its bias, and its share of the output.
_ALWAYS_ON = 16.0  # A bias that keeps a ReLU unit in its linear range.
_LN2 = math.log(2)
_OUTPUT_SCALE = 0.25  # Of the weights into the action, a change of 0.25 in which triples the power.
_FIRST_SPREAD = 0.4


def first_weights(hidden: int, generator: np.random.Generator) -> np.ndarray:
    """Return a network whose units are random but not yet heard, so that its action is always 0."""
    table = generator.normal(0, _FIRST_SPREAD, (hidden + 1, _ROW))
    table[:, -1] = table[-1] = 0
    return table.ravel()[:-1]


def _tables(weights: np.ndarray) -> np.ndarray:
    """Return searched weights, by (member, weight), as they apply to the raw inputs, by (member, unit, ``_ROW``).

    The last unit is the straight line.
    """
    table = np.pad(weights, ((0, 0), (0, 1))).reshape(len(weights), -1, _ROW)
    table[:, :, :_INPUTS] *= _SCALE
    table[:, :, _INPUTS] -= table[:, :, :_INPUTS] @ _CENTRE
    table[:, :-1, -1] *= _OUTPUT_SCALE
    table[:, -1, :] *= _OUTPUT_SCALE
    table[:, -1, _INPUTS:] += _ALWAYS_ON, 1.0
    return table


def as_network(weights: np.ndarray, ceiling: float | None = None) -> Network:
    """Return one member in the form that run folders, the evaluator and the export take."""
    (table,) = _tables(weights[None]).astype(np.float32)
    layers = table[:, :_INPUTS].T.copy(), table[:, -1:].copy()
    biases = table[:, _INPUTS].copy(), np.array([-_ALWAYS_ON], np.float32)
    return Network(layers, biases, "relu", False, "plain", logarithms=True, ceiling=ceiling)


class _Room(NamedTuple):
    """Working memory."""

    inputs: np.ndarray  # By (input, member).
    actions: np.ndarray
    watts: np.ndarray


def play_members(
    scenario: Scenario, weights: np.ndarray, tape: Tape, slots: int, starts: dict[int, Lanes]
) -> dict[int, np.ndarray]:
    """Play every member on some of a tape's lanes, and return the sums of their rewards on each.

    ``starts`` has the members' states for each lane to be played, and is left holding their last.
    """
    count, tables = len(weights), _tables(weights)
    by_tile = aligned(tables.size)
    by_tile[:] = tables.reshape(-1, TILE, tables[0].size).swapaxes(1, 2).ravel()
    constants = scenario.link, Units.of(scenario), scenario.goal.weights(scenario)
    room = _Room(aligned(_INPUTS * count).reshape(_INPUTS, count), aligned(count), np.zeros(count))
    earned = {lane: np.zeros(count) for lane in starts}
    while slots:
        stretch = min(slots, tape.remaining)
        for lane, lanes in starts.items():
            _play(*constants, by_tile, tape.draws, lane, tape.cursor, stretch, lanes, earned[lane], room)
        tape.skip(stretch)
        slots -= stretch
    return earned


@wide_kernel
def _play(
    link: Link,
    units: Units,
    objective: Weights,
    weights: np.ndarray,
    draws: Draws,
    lane: int,
    first: int,
    slots: int,
    lanes: Lanes,
    earned: np.ndarray,
    room: _Room,
) -> None:
    count, inputs, harvest = len(room.watts), room.inputs, lanes.harvest[0]
    size = len(weights) // count
    for row in range(first, first + slots):
        gain, known, clock = draws.gain[row, lane], draws.known[row, lane], draws.clock[row, lane]
        shared = observe(units, known, 0.0, 0.0, harvest, clock)
        log_gain = _LN2 * quick_log2(shared[0] + LOG_FLOORS[0])
        for i in range(count):
            inputs[0, i], inputs[3, i], inputs[4, i], inputs[5, i] = shared[0], shared[3], shared[4], log_gain
        for i in range(count):
            _, backlog, charge, _, _ = observe(units, 0.0, lanes.backlog[i], lanes.battery[i], 0.0, 0.0)
            inputs[1, i], inputs[2, i] = backlog, charge
            inputs[6, i] = _LN2 * quick_log2(backlog + LOG_FLOORS[1])
            inputs[7, i] = _LN2 * quick_log2(charge + LOG_FLOORS[2])
            inputs[8, i] = np.float32(backlog) / np.float32(backlog + BUSY_ABOVE)
        for member in range(0, count, TILE):
            own_networks(weights, size // _ROW, inputs, _INPUTS, member, room.actions)
        for i in range(count):
            room.watts[i] = to_watts(units, np.float64(room.actions[i]) - _ALWAYS_ON)
        arrived, harvest = draws.arrived[row, lane], draws.harvest[row, lane]
        for i in range(count):
            slot = play_lane(link, lanes, i, room.watts[i], gain, known, arrived, harvest)
            earned[i] += reward(objective, slot.backlog, slot.dropped, slot.sent.served)
    for i in range(count):
        lanes.harvest[i] = harvest
