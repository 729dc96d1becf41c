"""Water-filling over a scenario's own fading law, in watts and bits, and the capacity that it gives."""

import numpy as np

from eh_gym.model import Scenario
from eh_gym.theory.water_filling import increasing_root


class WaterFilling:
    """The policy p = min((W − 1/(ζ·g))⁺, peak) with a backlog that never runs out."""

    def __init__(self, scenario: Scenario, points: int = 1024) -> None:
        gains, self._weights = scenario.fading.quadrature(scenario, points)
        self._link = scenario.link
        self._floor = 1 / np.maximum(scenario.coding_gap * gains, 1e-160)

    def _powers(self, level: float) -> np.ndarray:
        return np.clip(level - self._floor, 0, self._link.peak_power)

    def power(self, level: float) -> float:
        """Return mean watts."""
        return float(self._weights @ self._powers(level))

    def bits(self, level: float) -> float:
        """Return mean bits served in a slot."""
        return self._link.bits_per_nat * float(self._weights @ np.log1p(self._powers(level) / self._floor))

    def level_for_power(self, watts: float) -> float:
        """Return the level that spends ``watts``: infinite, if the peak power keeps spending below that."""
        return increasing_root(lambda level: self.power(level) - watts)

    def level_for_bits(self, bits: float) -> float:
        return increasing_root(lambda level: self.bits(level) - bits)


def usable_power(scenario: Scenario) -> float:
    """Return the most mean watts that any policy could send: it might dodge leakage and idling in the dark."""
    watts, weights = scenario.harvest_distribution()
    return float(weights @ np.maximum(scenario.charge_efficiency * watts - scenario.idle_power, 0))


def max_arrival_rate(scenario: Scenario) -> float:
    """Return the capacity in packets per second. No policy is stable at or above it, whatever the battery.

    For the paper's model it is E1(1/x), where x is the water level that spends the mean harvest.
    """
    filling, watts = WaterFilling(scenario), usable_power(scenario)
    bits = filling.bits(filling.level_for_power(watts)) if watts > 0 else 0.0
    return bits / scenario.slot_duration / scenario.mean_packet_bits
