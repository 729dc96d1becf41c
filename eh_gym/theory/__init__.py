"""The formulas of Zhang and Lau, as printed, and the true capacity.

Apart from ``capacity``, all are in the paper's units: see ``PaperUnits``.
"""

from eh_gym.theory.capacity import max_arrival_rate
from eh_gym.theory.conditions import Conditions, conditions, steady_energy
from eh_gym.theory.priority import Regime, energy_threshold, priority, select_regime, water_level
from eh_gym.theory.units import PaperUnits
from eh_gym.theory.vcts import Trajectory, simulate_vcts
from eh_gym.theory.water_filling import level_for_power, mean_power, mean_rate

__all__ = [
    "Conditions",
    "PaperUnits",
    "Regime",
    "Trajectory",
    "conditions",
    "energy_threshold",
    "level_for_power",
    "max_arrival_rate",
    "mean_power",
    "mean_rate",
    "priority",
    "select_regime",
    "simulate_vcts",
    "steady_energy",
    "water_level",
]
