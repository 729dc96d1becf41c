"""The environments' step, compiled.

A step is a microsecond or two, so the cost of calling a kernel counts. numba unpacks plain arrays far faster than
tuples, so the state, the report and the ideal radio's constants travel as arrays, and get their names back here.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from eh_gym.envs.units import Units, observe, to_watts
from eh_gym.model.dynamics import Link, settle, transmit
from eh_gym.model.objective import Weights, reward
from eh_gym.model.radio import Sent, ration
from eh_gym.model.radios.shannon import Ideal
from eh_gym.model.rollout import Lanes
from eh_gym.model.tape import draws_of
from eh_gym.support.jit import inline, kernel, wide_kernel

INFO_KEYS = ("power_w", "served_bits", "arrived_bits", "harvested_j", "overflow_j")
# A finite buffer adds the first, and a real radio all.
COUNT_KEYS = ("dropped_packets", "mode", "sent_packets", "lost_packets")
_REWARD, _POWER, _SERVED, _ARRIVED, _HARVESTED, _OVERFLOW, _DROPPED, _MODE, _SENT, _LOST = range(10)  # A report's rows.
_UNITS, _WEIGHTS, _LINK, _RADIO = len(Units._fields), len(Weights._fields), len(Link._fields) - 1, len(Ideal._fields)
_SIZES = _UNITS - 1
_FIRST_WEIGHT, _FIRST_LINK, _FIRST_RADIO = _UNITS, _UNITS + _WEIGHTS, _UNITS + _WEIGHTS + _LINK
_fixed: Any = to_fixed_tuple


class Constants(NamedTuple):
    link: Link
    units: Units
    weights: Weights


class _Seen(NamedTuple):
    """The state's last rows: entries of the latest observation. All zeros is a valid start."""

    gain: np.ndarray
    backlog: np.ndarray
    harvest: np.ndarray
    harvest_w: np.ndarray  # What ``harvest`` was made from.


SPARE_ROWS = len(_Seen._fields)


def flat(constants: Constants) -> np.ndarray:
    link, units, weights = constants
    return np.array([*units, *weights, *link[:_LINK], *link.radio], float)


@inline
def _units(numbers: np.ndarray) -> Units:
    return Units(numbers[0] != 0, *_fixed(numbers[1:], _SIZES))


@inline
def _constants(numbers: np.ndarray) -> Constants:
    """The inverse of ``flat``."""
    link = Link(*(_fixed(numbers[_FIRST_LINK:], _LINK) + (Ideal(*_fixed(numbers[_FIRST_RADIO:], _RADIO)),)))  # noqa: RUF005
    return Constants(link, _units(numbers), Weights(*_fixed(numbers[_FIRST_WEIGHT:], _WEIGHTS)))


@inline
def _lanes(state: np.ndarray) -> Lanes:
    backlog, battery, harvest, airtime = 0, 1, 2, 3
    return Lanes(state[backlog], state[battery], state[harvest], state[airtime])


@inline
def _seen(state: np.ndarray) -> _Seen:
    gain, backlog, harvest, harvest_w = -4, -3, -2, -1
    return _Seen(state[gain], state[backlog], state[harvest], state[harvest_w])


@inline
def _write_observations(units: Units, block: np.ndarray, row: int, state: np.ndarray, out: np.ndarray) -> None:
    """Each logarithm has a loop of its own, and the harvest's is taken only when a harvest has changed."""
    draws, lanes, seen, n = draws_of(block), _lanes(state), _seen(state), state.shape[1]
    gain, clock, changes = draws.known[row], draws.clock[row], 0
    for i in range(n):
        seen.gain[i] = observe(units, gain[i], 0.0, 0.0, 0.0, 0.0)[0]
    for i in range(n):
        seen.backlog[i] = observe(units, 0.0, lanes.backlog[i], 0.0, 0.0, 0.0)[1]
    for i in range(n):
        changes += lanes.harvest[i] != seen.harvest_w[i]
    for i in range(n if changes else 0):
        seen.harvest[i], seen.harvest_w[i] = observe(units, 0.0, 0.0, 0.0, lanes.harvest[i], 0.0)[3], lanes.harvest[i]
    for i in range(n):
        _, _, battery, _, phase = observe(units, 0.0, 0.0, lanes.battery[i], 0.0, clock[i])
        five = seen.gain[i], seen.backlog[i], battery, seen.harvest[i], phase
        (out.flat[5 * i], out.flat[5 * i + 1], out.flat[5 * i + 2], out.flat[5 * i + 3], out.flat[5 * i + 4]) = five


@kernel
def observe_lanes(units: np.ndarray, block: np.ndarray, row: int, state: np.ndarray, out: np.ndarray) -> None:
    _write_observations(_units(units), block, row, state, out)


@inline
def _step(
    constants: Constants,
    block: np.ndarray,
    row: int,
    lanes: Lanes,
    action: np.ndarray,
    report: np.ndarray,
    counts: bool,
) -> bool:
    (link, units, weights), draws, n = constants, draws_of(block), len(lanes.backlog)
    nans = 0
    for i in range(n):
        nans += action.flat[i] != action.flat[i]
    if nans:
        return False
    gain, known, arrived, harvest = draws.gain[row], draws.known[row], draws.arrived[row], draws.harvest[row]
    out, counts_frames = report.flat, counts and report.size > _MODE * n
    # Several short loops, not one long one: the processor overlaps more of their iterations.
    for i in range(n):
        out[_POWER * n + i] = to_watts(units, float(action.flat[i]))
    for i in range(n):
        sent = transmit(link, out[_POWER * n + i], gain[i], known[i], lanes.backlog[i], lanes.battery[i])
        sent = ration(link.radio, sent, lanes.airtime, i)
        out[_POWER * n + i], out[_SERVED * n + i] = sent.power, sent.served
        if counts_frames:
            out[_MODE * n + i], out[_SENT * n + i], out[_LOST * n + i] = sent.mode, sent.frames, sent.lost
    for i in range(n):
        sent = Sent(out[_POWER * n + i], out[_SERVED * n + i], 0.0, 0.0, 0.0)
        slot = settle(link, sent, lanes.backlog[i], lanes.battery[i], arrived[i], harvest[i])
        lanes.backlog[i], lanes.battery[i] = slot.backlog, slot.battery
        out[_REWARD * n + i] = reward(weights, slot.backlog, slot.dropped, sent.served)
        out[_ARRIVED * n + i], out[_OVERFLOW * n + i] = slot.arrived, slot.overflow
        if counts:
            out[_DROPPED * n + i] = slot.dropped / units.packet
    for i in range(n):
        lanes.harvest[i], out[_HARVESTED * n + i] = harvest[i], harvest[i] * link.slot_duration
    return True


@kernel
def step_lanes(
    constants: Constants, block: np.ndarray, row: int, state: np.ndarray, action: Any, observation: Any, report: Any
) -> bool:
    """Play one slot of a finite buffer or a real radio, unless an action is NaN."""
    played = _step(constants, block, row, _lanes(state), action, report, True)
    _write_observations(constants.units, block, row + 1, state, observation)
    return played


@wide_kernel
def step_flat(
    numbers: np.ndarray, block: np.ndarray, row: int, state: np.ndarray, action: Any, observation: Any, report: Any
) -> bool:
    """``step_lanes``, for the paper's link, which has ``flat`` constants and nothing to count."""
    played = _step(_constants(numbers), block, row, _lanes(state), action, report, False)
    _write_observations(_units(numbers), block, row + 1, state, observation)
    return played
