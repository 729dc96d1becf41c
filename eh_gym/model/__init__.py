"""The system under control: its parameters, its random sources, and the dynamics of one slot."""

from eh_gym.model.fading import CorrelatedFading, Fading, RayleighFading, RicianFading
from eh_gym.model.harvest import ConstantHarvest, Harvest, MarkovHarvest, PoissonHarvest
from eh_gym.model.scenario import PRESETS, Scenario
from eh_gym.model.stream import Stream
from eh_gym.model.traffic import FixedSizeTraffic, OnOffTraffic, PoissonTraffic, Traffic

__all__ = [
    "PRESETS",
    "ConstantHarvest",
    "CorrelatedFading",
    "Fading",
    "FixedSizeTraffic",
    "Harvest",
    "MarkovHarvest",
    "OnOffTraffic",
    "PoissonHarvest",
    "PoissonTraffic",
    "RayleighFading",
    "RicianFading",
    "Scenario",
    "Stream",
    "Traffic",
]
