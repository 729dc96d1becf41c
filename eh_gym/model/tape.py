"""The gains, arrivals and harvests of several lanes, drawn a stretch at a time.

They never depend on an action, so one tape serves every agent.
"""

import copy
from typing import NamedTuple

import numpy as np

from eh_gym.model.law import Law
from eh_gym.model.recording import replay
from eh_gym.model.scenario import Scenario
from eh_gym.model.stream import Stream, derive_keys
from eh_gym.support.errors import InputError
from eh_gym.support.jit import inline, kernel

HARVEST_LABEL = 2  # Of the harvest's keys among a lane's: fading and traffic come first.


class Draws(NamedTuple):
    """Arrays shaped (slots, lanes)."""

    gain: np.ndarray
    arrived: np.ndarray  # bits
    harvest: np.ndarray  # W
    clock: np.ndarray  # Its fraction is the phase. For a recording, its whole part counts the days.
    known: np.ndarray  # The gain as the agent and the radio have it. Unless they are blind, it is ``gain`` itself.


@inline
def draws_of(block: np.ndarray) -> Draws:
    """Name the planes of a tape's block. Only a blind link has one for ``known``."""
    gain, arrived, harvest, clock = 0, 1, 2, 3
    known = clock + 1 if len(block) > clock + 1 else gain
    return Draws(block[gain], block[arrived], block[harvest], block[clock], block[known])


class Tape:
    """A window on the lanes' random inputs. Row ``cursor`` of ``draws`` is the slot about to be played.

    Args:
        keys: one for each lane.
        length: slots drawn at a time. It has no effect on the numbers.
        start: for a recorded harvest, the slot of the recording at which each lane begins. Random if omitted.
        stride: slots of the recording that pass with each row, for a quick look at a long one.
    """

    def __init__(
        self, scenario: Scenario, keys: np.ndarray, length: int, start: np.ndarray | None = None, stride: float = 1.0
    ) -> None:
        self.scenario, self.length, self.cursor = scenario, length, 0
        # One row more than is played, since the observation after the last shows the next gain.
        self.block = np.ones((len(Draws._fields) - (scenario.channel_knowledge == "exact"), length + 1, len(keys)))
        self._streams = [Stream(derive_keys(keys, label)) for label in range(HARVEST_LABEL + 1)]
        self._recording = scenario.recording()
        if self._recording is not None and start is None:
            start = self._streams[-1].uniform(1)[0] * self._recording.duration_s / scenario.slot_duration
        self._start = np.zeros(0) if start is None else np.floor(start, dtype=float)
        self._drawn, self._row_s = 0, stride * scenario.slot_duration
        self._fill(self.draws)

    @property
    def draws(self) -> Draws:
        return draws_of(self.block)

    @property
    def remaining(self) -> int:
        """Slots that can be played before the next ``skip``."""
        return self.length - self.cursor

    def skip(self, slots: int) -> None:
        """Move past at most ``remaining`` slots, drawing a new stretch once this one is used up."""
        self.cursor += slots
        if self.cursor == self.length:
            self.block[:, 0] = self.block[:, -1]
            self._fill(draws_of(self.block[:, 1:]))
            self.cursor = 0

    def fork(self) -> "Tape":
        """Return a tape that goes on by itself from the same place."""
        return copy.deepcopy(self, {id(self.scenario): self.scenario, id(self._recording): self._recording})

    def _fill(self, out: Draws) -> None:
        scenario = self.scenario
        fading, traffic, harvest = self._streams
        self._draw(scenario.fading, out.gain, fading)
        self._draw(scenario.traffic, out.arrived, traffic)
        if self._recording is None:
            self._draw(scenario.harvest, out.harvest, harvest)
            _fill_phase(out.clock, self._drawn, scenario.block_slots)
        else:
            replay(out.harvest, out.clock, self._recording, self._start + self._drawn, self._row_s)
        self._drawn += len(out.gain)

    def _draw(self, law: Law, out: np.ndarray, stream: Stream) -> None:
        stream.slot = self._drawn
        if law.built_in:
            law.fill(out, stream, self.scenario)
            return
        out.fill(np.nan)
        law.fill(out, stream, self.scenario)
        if not 0 <= out.min() <= out.max() <= 1e30:
            raise InputError(f"{type(law).__name__}.fill must write a number from 0 to 1e30 for every slot")


@kernel
def _fill_phase(out: np.ndarray, first: int, block_slots: int) -> None:
    position = first % block_slots
    for row in range(len(out)):
        phase = position / block_slots
        for lane in range(out.shape[1]):
            out[row, lane] = phase
        position = position + 1 if position + 1 < block_slots else 0
