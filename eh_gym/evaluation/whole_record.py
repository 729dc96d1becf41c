"""One unbroken run through a whole recorded harvest: quickly and roughly, or slot by slot.

A year is 630 million slots, and one lane is slow. So ``estimate_course`` first plays one slot in every few dozen, and
lets it stand for the rest. ``every_slot`` then plays the record in one continuous pass, with that run's states as its
first guess.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from eh_gym.agents.base import CompiledAgent
from eh_gym.evaluation.continuous_pass import continuous_passes
from eh_gym.evaluation.statistics import scores
from eh_gym.model import Scenario, subsampling
from eh_gym.model.recording import Recording
from eh_gym.model.state import Lanes
from eh_gym.model.stream import seed_keys

PIECES, _PARTS = 64, 6
_SUBSAMPLED_SLOTS, _HOUR_S = 4_000_000, 3600
_FULL = 0.99  # Of the capacity.


class Course(NamedTuple):
    """Figures for each part of the record, in order. Each of ``PIECES`` equal pieces has the same number of parts."""

    seconds: np.ndarray  # The part's length.
    delay_s: np.ndarray  # With any drops charged.
    dropped: np.ndarray  # As a share of the mean arrivals.
    empty_s: np.ndarray  # Time with an empty battery.
    full: np.ndarray  # Whether the battery was full at some time.
    start: Lanes

    def by_piece(self, values: np.ndarray) -> np.ndarray:
        """Return each piece's mean over time."""
        seconds = self.seconds.reshape(PIECES, -1)
        return (values.reshape(PIECES, -1) * seconds).sum(axis=1) / seconds.sum(axis=1)

    def samples(self, recording: Recording) -> np.ndarray:
        """Return the index of the record's sample at the middle of each part."""
        middles = (np.cumsum(self.seconds) - self.seconds / 2) / self.seconds.sum()
        return (middles * len(recording.watts)).astype(int)


def _course(scenario: Scenario, seconds: np.ndarray, means: subsampling.Means, start: Lanes, spilled: Any) -> Course:
    score = scores(scenario, means.backlog, means.dropped, means.served)
    full = spilled | (start.battery > _FULL * scenario.usable_capacity)
    return Course(seconds, score, means.dropped / scenario.slot_bits, means.empty * seconds, full, start)


def estimate_course(agent: CompiledAgent, seed: int) -> Course:
    """Return an estimate."""
    scenario, parts = agent.scenario, PIECES * _PARTS
    recording = scenario.recorded()
    start, means = subsampling.subsampled_run(
        scenario, agent.law_for(1), agent.link_on(scenario), seed, _SUBSAMPLED_SLOTS, parts
    )
    return _course(scenario, np.full(parts, recording.duration_s / parts), means, start, False)


def every_slot(agent: CompiledAgent, rough: Course, seed: int) -> Course:
    """Return the figures with every slot of the record simulated."""
    scenario = agent.scenario
    recording = scenario.recorded()
    piece = recording.duration_s / scenario.slot_duration / PIECES
    length = max(round(piece), 1)
    parts = min(math.ceil(recording.duration_s / PIECES / _HOUR_S), length)  # About an hour each.
    periods = np.diff(np.linspace(0, length, parts + 1).round().astype(int))
    guess = rough.start._make(each[::_PARTS] for each in rough.start)
    (whole,) = continuous_passes(
        scenario, [agent], seed_keys(seed, PIECES), periods.tolist(), np.arange(PIECES) * piece, [guess]
    )
    totals, slots = whole.record.totals, np.tile(periods, PIECES)
    backlog, dropped, empty, overflow = (
        sums[1:].T.ravel() / slots for sums in (totals.backlog, totals.dropped, totals.empty, totals.overflow)
    )
    means = subsampling.Means(backlog + (np.inf if whole.grows else 0), dropped, 0.0, empty)
    start = guess._make(each[:-1].T.ravel() for each in whole.record.ends)
    return _course(scenario, slots * scenario.slot_duration, means, start, overflow > 0)
