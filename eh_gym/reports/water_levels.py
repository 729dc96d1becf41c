"""Maps of the water level that any agent uses, over backlog and battery."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eh_gym.agents import Agent, State
from eh_gym.reports.figures import new_figure
from eh_gym.reports.tables import figure_text

_GAIN = 1.5


def level_figure(agents: Sequence[Agent]) -> Any:
    """Show p + 1/(ζ·g) at a good gain, the mean harvest and mid-phase. Blank means that the agent is silent."""
    from matplotlib.colors import LogNorm

    scenario = agents[0].scenario
    packets, share = np.meshgrid(np.geomspace(0.3, 30, 60), np.linspace(0.01, 0.99, 50))
    gain, harvest, phase = (np.full(packets.shape, value) for value in (_GAIN, scenario.harvest_power, 0.5))
    state = State(gain, packets * scenario.mean_packet_bits, share * scenario.battery_capacity, harvest, phase)
    floor = 1 / (scenario.coding_gap * _GAIN)
    levels = [np.ma.masked_less_equal(agent.power(state), 0) + floor for agent in agents]
    top = max(2 * floor, *(level.filled(floor).max() for level in levels))
    norm = LogNorm(floor, top)
    figure, panels = new_figure(1.2 + 3.4 * len(agents), 3.4, 1, len(agents), sharey=True)
    for axes, agent, level in zip(panels, agents, levels, strict=True):
        mesh = axes.pcolormesh(packets, 100 * share, level, norm=norm)
        axes.contour(
            packets,
            100 * share,
            level.filled(floor),
            np.geomspace(floor, top, 9)[1:],
            colors="w",
            linewidths=0.5,
        )
        axes.set(xscale="log", xlabel="backlog (packets)", title=figure_text(agent.name))
    panels[0].set_ylabel("battery (% full)")
    figure.colorbar(mesh, ax=panels, label="water level (W)")
    return figure
