"""How long an evaluation runs, and what is to be said of a short one."""

import math
from typing import NamedTuple

import numpy as np

from eh_gym.evaluation.packets import followed_share
from eh_gym.model import PoissonHarvest, Scenario
from eh_gym.model.recording import DAY_S
from eh_gym.support.errors import whole

DEFAULT_SLOTS, MAX_SLOTS, MAX_REPLICATIONS, MAX_SEED = 4_000_000, 10**12, 16_384, 2**63
LEAST_SLOTS = 100
_FEWEST_PACKETS, _FEWEST_BLOCKS = 500, 50  # A run that expects fewer, over all its replications, gets a warning.


class Plan(NamedTuple):
    slots: int  # In each replication, warm-up included.
    warmup: int
    replications: int

    @classmethod
    def of(cls, scenario: Scenario, slots: int | None = None, replications: int | None = None) -> "Plan":
        """Return the plan for what a user asked, with the defaults for the rest."""
        usual = 64 if scenario.harvest_file is None else 32
        count = whole("replications", usual if replications is None else replications, 2, MAX_REPLICATIONS)
        total = DEFAULT_SLOTS if slots is None else whole("slots", slots, LEAST_SLOTS, MAX_SLOTS)
        if scenario.harvest_file is None:
            return cls(total, total // 10, count)
        warmup = min(settling_slots(scenario), int(30 * DAY_S / scenario.slot_duration))
        if slots is None:
            return cls(warmup + round(stretch_slots(scenario, count)), warmup, count)
        return cls(total, min(warmup, total // 2), count)

    @property
    def measured(self) -> int:
        return self.slots - self.warmup

    @property
    def periods(self) -> list[int]:
        """The lengths of the warm-up, and of the four quarters of the rest."""
        return np.diff(np.linspace(self.warmup, self.slots, 5).round().astype(int), prepend=0).tolist()

    def followed(self, scenario: Scenario) -> float:
        """Return the share of slots whose packets are timed."""
        return followed_share(scenario, self.measured * self.replications)

    def covers_record(self, scenario: Scenario) -> bool:
        return scenario.harvest_file is not None and self.measured >= round(stretch_slots(scenario, self.replications))

    def doubts(self, scenario: Scenario) -> list[str]:
        """Return the ways in which so short a run may mislead."""
        notes, needed, slots = [], settling_slots(scenario), self.measured * self.replications
        if self.warmup < needed and not self.covers_record(scenario):
            notes.append(
                f"the run is too short for the battery to settle: its warm-up is {self.warmup:,} slots, "
                f"and needs {needed:,}"
            )
        in_watts = (
            scenario.harvest == PoissonHarvest() and scenario.harvest_file is None and not scenario.radio.whole_packets
        )
        if in_watts and scenario.harvest_power < 0.05:
            notes.append("the harvest comes in quanta of 1 W, so nearly every block has none: lower quantum_w")
        packets, blocks = slots * (scenario.offered_rate * scenario.slot_duration), slots / scenario.block_slots
        if packets < _FEWEST_PACKETS:
            notes.append(f"the run is too short to trust: it expects only {packets:.3g} packets in all")
        elif (
            blocks < _FEWEST_BLOCKS
            and scenario.harvest_file is None
            and len(scenario.harvest_distribution().values) > 1
        ):
            notes.append(f"the run is too short to trust: it spans only {blocks:.3g} blocks of harvest in all")
        if scenario.harvest_file is not None and not self.covers_record(scenario):
            share = self.measured / stretch_slots(scenario, self.replications)
            notes.append(
                f"the run plays only samples of the record ({100 * share:.2g}% of a continuous pass), so it misses any "
                "backlog that outlasts their warm-up, and may understate the delay many times over"
            )
        return notes


def settling_slots(scenario: Scenario) -> int:
    """Return the slots in which the starting charge stops mattering: the time that the harvest takes to fill
    the battery, and under a recorded harvest three days more.
    """
    seconds = scenario.usable_capacity / scenario.harvest_power + scenario.source.weather_s
    return int(seconds / scenario.slot_duration)


def stretch_slots(scenario: Scenario, count: int) -> float:
    """Return the length of each of ``count`` stretches that join up into whole rounds of the record.

    It takes one round, unless the stretches would be tiny. They all start at different places in any case.
    """
    recording = scenario.recorded()
    share = recording.duration_s / scenario.slot_duration / count
    rounds = math.ceil(LEAST_SLOTS / share)
    while math.gcd(rounds, count) > 1:
        rounds += 1
    return share * rounds
