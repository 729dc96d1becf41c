"""The greatest throughput of the ideal radio when there is always data. The battery is then the only state."""

import numpy as np

from eh_gym.model import Scenario
from eh_gym.model.dynamics import noise_floor
from eh_gym.solver.battery import saturated_policy
from eh_gym.solver.grids.axis import Axis
from eh_gym.solver.grids.blocks import Block, Schedule
from eh_gym.solver.grids.scales import Scales
from eh_gym.solver.memory.joint import remembers
from eh_gym.solver.optimum.solution import Grid, Solution


def has_one_axis(scenario: Scenario) -> bool:
    return scenario.saturated and scenario.radio.ideal and scenario.source.independent and not remembers(scenario)


def solve_saturated(scenario: Scenario, grid: Grid) -> Solution:
    """With one axis less, there is room for thrice the grid's charges and gains."""
    scales, block = Scales(scenario), Block.of(scenario, grid.harvests, grid.stages)
    battery, link = scales.battery_axis(3 * grid.battery), scales.link
    if not scales.stores_many_slots:
        # A few slots can take the charge down to where the noise floor matters, so the nodes must reach there too.
        finest = np.clip(noise_floor(link, 1.0) * link.slot_duration, 1e-6 * link.capacity, link.capacity / 10)
        battery = Axis.between(0, link.capacity, battery.size, finest, link.capacity)
    found = saturated_policy(scales, battery, block, 3 * grid.gains, tolerance=2e-6)
    tables = found.log_level[..., None]
    backlog = Axis(0, 1, -1, 2, 0, 1, 1)  # One backlog.
    return Solution(found.bits / scenario.slot_duration, 1, backlog, battery, Schedule.of(tables, block, scenario))
