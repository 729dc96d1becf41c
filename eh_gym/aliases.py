"""Where released modules and names now live. Programs and saved models that use an old path go on working."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Paths are within eh_gym. One with a colon is a name in a module, and one without is a whole module.
MOVED = {
    "agents.actor": "loading.actor",
    "agents.compiling": "loading.compiling",
    "agents.extractors": "loading.extractors",
    "agents.from_policy": "loading.from_policy",
    "agents.policy": "loading.policy",
    "agents.registry:make_agent": "loading.make:make_agent",
    "agents.saved_model": "loading.saved_model",
    "agents.sb3_model": "loading.sb3_model",
    "agents.stack": "loading.stack",
    "agents.training_setup": "loading.guessing",
    "agents.zoo": "loading.zoo",
    "agents:Policy": "loading.policy:Policy",
    "agents:make_agent": "loading.make:make_agent",
    "envs.drought_price": "learning.shaping.drought_price",
    "envs.following": "learning.shaping.following",
    "envs.pinned": "loading.pinned",
    "envs.price": "learning.shaping.energy_price",
    "envs.queue_value": "learning.shaping.queue_value",
    "envs.slot_reward": "learning.shaping.slot_reward",
    "envs.splice": "model.splice",
    "envs.valuation": "learning.shaping.valuation",
    "envs:EnergyPrice": "learning.shaping.energy_price:EnergyPrice",
    "envs:SlotReward": "learning.shaping.slot_reward:SlotReward",
    "envs:VectorEnergyPrice": "learning.shaping.energy_price:VectorEnergyPrice",
    "envs:VectorSlotReward": "learning.shaping.slot_reward:VectorSlotReward",
    "evaluation.ring": "evaluation.continuous_pass",
    "learning.normalising": "learning.shaping.rescaling",
    "model.skim": "model.subsampling",
    "solver.axis": "solver.grids.axis",
    "solver.battery_bound": "solver.bounds.battery",
    "solver.blocks": "solver.grids.blocks",
    "solver.bound": "solver.bounds.delay",
    "solver.cache": "solver.optimum.cache",
    "solver.daylight": "solver.priced.daylight",
    "solver.decision": "solver.choice.power",
    "solver.formula": "solver.priced.formula",
    "solver.market": "solver.queueing.demand",
    "solver.mdp": "solver.optimum.ideal",
    "solver.packet_choice": "solver.choice.frames",
    "solver.packet_mdp": "solver.optimum.packets",
    "solver.packet_queue": "solver.queueing.packets",
    "solver.policy_iteration": "solver.optimum.policy_iteration",
    "solver.price_chain": "solver.bounds.price_chain",
    "solver.pricing": "solver.priced.tables",
    "solver.process": "solver.optimum.process",
    "solver.queue": "solver.queueing.ideal",
    "solver.refinement": "solver.optimum.refinement",
    "solver.rows": "solver.optimum.matrix",
    "solver.saturated": "solver.optimum.saturated",
    "solver.scales": "solver.grids.scales",
    "solver.solution": "solver.optimum.solution",
    "solver.solution:NotSolvable": "solver.solvable:NotSolvable",
    "solver.solution:check_solvable": "solver.solvable:check_solvable",
    "solver.throughput_bound": "solver.bounds.throughput",
    "solver.value_iteration": "solver.optimum.value_iteration",
}


def forwarding(module: str) -> Callable[[str], Any]:
    """Return a ``__getattr__`` for a module, which finds the names and the submodules that have left it."""
    path = module.removeprefix("eh_gym.")

    def find(name: str) -> Any:
        if f"{path}:{name}" in MOVED:
            home, _, name = MOVED[f"{path}:{name}"].partition(":")
            return getattr(import_module(f"eh_gym.{home}"), name)
        if f"{path}.{name}" in MOVED:
            return import_module(f"{module}.{name}")
        if path in MOVED and not name.startswith("__"):
            return getattr(import_module(f"eh_gym.{MOVED[path]}"), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class OldModules(MetaPathFinder, Loader):
    """Lets ``import`` find a module that has moved, as an empty one that forwards every name."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith("eh_gym.") and name.removeprefix("eh_gym.") in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarding(module.__name__)


def import_quietly(*modules: str) -> None:
    """Load old modules without binding them in their package, where a function has the same name."""
    for name in modules:
        sys.modules[name] = ModuleType(name)
        OldModules().exec_module(sys.modules[name])
