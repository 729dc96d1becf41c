"""What the field compares against, one rule a file. docs/baselines.md gives each source, and how ours differs."""

from eh_gym.agents.baselines.directional import DirectionalWaterFilling
from eh_gym.agents.baselines.eno_max import EnoMax
from eh_gym.agents.baselines.esa import Esa
from eh_gym.agents.baselines.ewma import Ewma
from eh_gym.agents.baselines.firmware import AdaptiveDataRate, FixedMode, LinkMargin
from eh_gym.agents.baselines.fixed_fraction import FixedFraction
from eh_gym.agents.baselines.lt_eno import LtEno
from eh_gym.agents.baselines.preact import PreAct
from eh_gym.agents.baselines.steady_budget import SteadyBudget
from eh_gym.agents.baselines.throughput_optimal import ThroughputOptimal
from eh_gym.agents.tuning import Tuned

FIRMWARE: tuple[type[Tuned], ...] = (FixedMode, LinkMargin, AdaptiveDataRate)
FIELD: tuple[type[Tuned], ...] = (FixedFraction, ThroughputOptimal, Esa, SteadyBudget, Ewma, EnoMax, LtEno, PreAct)

__all__ = ["FIELD", "FIRMWARE", "DirectionalWaterFilling"]
