"""The paper's closed form in plain Python: a template for an agent of your own.

    eh-gym benchmark --agents agents/water_filling.py:WaterFilling,closed-form --slots 200000

An agent gets arrays, with one entry for each replication, and returns the watts to ask for.
"""

import numpy as np

from eh_gym import Agent, Scenario, State
from eh_gym.theory import PaperUnits, Regime, energy_threshold, select_regime


class WaterFilling(Agent):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.paper = PaperUnits.of(scenario)
        self.regime = select_regime(self.paper)
        self.threshold = energy_threshold(self.paper)

    def power(self, state: State) -> np.ndarray:
        lam, alpha, tau = self.paper.arrival_rate, self.paper.harvest, self.paper.slot
        q, e = state.backlog * self.paper.per_bit, state.battery * self.paper.per_joule
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.regime is Regime.LARGE_ARRIVAL_ENERGY_SUFFICIENT:
                level = alpha * e / (e * (np.euler_gamma + lam - np.log(e / tau)) - alpha * q)
            elif self.regime is Regime.SMALL_ARRIVAL_ENERGY_LIMITED:
                level = alpha * tau * e / (-(e**2) + lam * tau * e - alpha * tau * q)
            else:  # Theorem 7: the level is infinite.
                return state.battery / self.scenario.slot_duration
            filled = np.where(e >= self.threshold, np.inf, level - 1 / state.gain)
        return np.fmin(np.fmax(filled, 0), e / tau) / self.paper.per_watt
