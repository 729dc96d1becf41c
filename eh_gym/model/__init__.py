"""The system under control: its parameters, its random sources, its radio, and the dynamics of one slot."""

from eh_gym.model.add_on import AddOn
from eh_gym.model.age import Age
from eh_gym.model.chain import Chain
from eh_gym.model.fading import CorrelatedFading, Fading, NoFading, RayleighFading, RicianFading
from eh_gym.model.harvest import BernoulliHarvest, ConstantHarvest, Harvest, MarkovHarvest, PoissonHarvest
from eh_gym.model.objective import Delay, Figure, Objective, Throughput, Weights
from eh_gym.model.presets import PRESETS
from eh_gym.model.radios import (
    BleRadio,
    ErasureRadio,
    Ieee802154Radio,
    LoraRadio,
    Mode,
    ModesRadio,
    PacketRadio,
    ShannonRadio,
)
from eh_gym.model.recorded_fading import RecordedFading
from eh_gym.model.scenario import Scenario
from eh_gym.model.state import Variable
from eh_gym.model.stream import Stream
from eh_gym.model.traffic import (
    FixedSizeTraffic,
    OnDemandTraffic,
    OnOffTraffic,
    PeriodicTraffic,
    PoissonTraffic,
    SaturatedTraffic,
    Traffic,
)

__all__ = [
    "PRESETS",
    "AddOn",
    "Age",
    "BernoulliHarvest",
    "BleRadio",
    "Chain",
    "ConstantHarvest",
    "CorrelatedFading",
    "Delay",
    "ErasureRadio",
    "Fading",
    "Figure",
    "FixedSizeTraffic",
    "Harvest",
    "Ieee802154Radio",
    "LoraRadio",
    "MarkovHarvest",
    "Mode",
    "ModesRadio",
    "NoFading",
    "Objective",
    "OnDemandTraffic",
    "OnOffTraffic",
    "PacketRadio",
    "PeriodicTraffic",
    "PoissonHarvest",
    "PoissonTraffic",
    "RayleighFading",
    "RecordedFading",
    "RicianFading",
    "SaturatedTraffic",
    "Scenario",
    "ShannonRadio",
    "Stream",
    "Throughput",
    "Traffic",
    "Variable",
    "Weights",
]
