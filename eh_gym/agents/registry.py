"""From whatever names an agent to the agent."""

import copy
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eh_gym.agents.base import Agent
from eh_gym.agents.baselines import FIELD, FIRMWARE, DirectionalWaterFilling
from eh_gym.agents.closed_form import ClosedForm
from eh_gym.agents.csi_water_filling import CsiWaterFilling
from eh_gym.agents.formula_water_filling import FormulaWaterFilling
from eh_gym.agents.greedy import Greedy
from eh_gym.agents.optimal import Optimal
from eh_gym.agents.policy import Policy
from eh_gym.agents.priced_water_filling import Clairvoyant, PricedWaterFilling
from eh_gym.agents.queue_water_filling import QueueWaterFilling
from eh_gym.agents.shipped import run_folder, shipped_names
from eh_gym.agents.spend_all import SpendAll
from eh_gym.agents.trained import Trained
from eh_gym.agents.tuning import Tuned
from eh_gym.agents.user import from_file, from_object
from eh_gym.envs.units import Units
from eh_gym.model import Scenario
from eh_gym.solver.solution import NotSolvable
from eh_gym.support.errors import InputError, unknown, warn
from eh_gym.support.files import PathLike

YARDSTICKS = (Optimal.name, Clairvoyant.name)  # The agents that a gap to the optimum is measured from.
BASELINES: tuple[type[Agent], ...] = (QueueWaterFilling, CsiWaterFilling, Greedy)
_PAPER = (*BASELINES, ClosedForm, SpendAll)
_OURS = (PricedWaterFilling, FormulaWaterFilling)
_EVERY: tuple[type[Agent], ...] = (Optimal, Clairvoyant, DirectionalWaterFilling, *_OURS, *FIRMWARE, *FIELD, *_PAPER)
BUILT_IN: dict[str, type[Agent]] = {kind.name: kind for kind in _EVERY}


def make_agent(
    agent: Any, scenario: Scenario | PathLike | None = None, *, units: str = "scaled", **fields: Any
) -> Agent:
    """Return an agent for a scenario.

    Args:
        agent: a built-in or shipped agent's name, a run folder, a ``Policy``, an SB3 model or ``.zip`` (a pickle:
            load only what you trust), ``"file.py:name"``, or a function, class or object of your own.
        scenario: a preset's name, a TOML file or a ``Scenario``, with ``fields`` overriding it.
        units: the unit system of the environment that the agent's ``predict`` will talk to.
    """
    loaded = Scenario.load(scenario, **fields)
    Units.of(loaded, units)
    made = _build(copy.copy(agent) if isinstance(agent, Agent) else agent, loaded)
    if isinstance(agent, str | os.PathLike):
        made.name = str(agent)
    made.units = units
    unplanned = [name for name in made.ignores if getattr(loaded, name) != Scenario.model_fields[name].default]
    if unplanned:
        warn(f"{made.name} does not account for {', '.join(unplanned)}")
    for doubt in made.doubts:
        warn(doubt)
    return made


def _build(agent: Any, scenario: Scenario) -> Agent:
    if isinstance(agent, Policy) or (hasattr(agent, "predict") and not hasattr(agent, "power")):
        from eh_gym.agents.from_policy import from_policy

        return from_policy(scenario, agent if isinstance(agent, Policy) else Policy(agent))
    if not isinstance(agent, str | os.PathLike):
        return from_object(scenario, agent)
    text, path = str(agent), Path(agent)
    if text.partition(":")[0] in BUILT_IN:
        return _built_in(text, scenario)
    file, _, name = text.rpartition(":")
    if file.endswith(".py"):
        return _build(from_file(Path(file), name), scenario)
    if folder := run_folder(text):
        return Trained.load(scenario, folder)
    if path.suffix == ".zip" and path.is_file():
        return _build(Policy(path), scenario)
    if path.suffix == ".py":
        raise InputError(f"say which function or class of {text} is the agent, as {text}:name")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"cannot load agent {text}: no such run folder or .zip")
    raise unknown("agent", text, [*BUILT_IN, *shipped_names()])


def _built_in(text: str, scenario: Scenario) -> Agent:
    """Return the agent of a name, which may go on to set constants, as in ``esa:level=0.5:headroom=2``."""
    name, *assignments = text.split(":")
    kind = BUILT_IN[name]
    if reason := kind.refuses(scenario):
        raise InputError(f"{name} {reason}")
    if not (scenario.radio.ideal or len(scenario.link.radio.joules)):
        raise NotSolvable(str(scenario.radio.obstacle(scenario)))
    if not assignments:
        return kind(scenario)
    if not issubclass(kind, Tuned):
        raise InputError(f"{name} has no constants to set")
    try:
        constants = {key.strip(): float(value) for key, value in (each.split("=") for each in assignments)}
    except ValueError:
        raise InputError(f"cannot read {text!r}: write {name}:constant=number") from None
    return kind(scenario, **constants)


def yardstick(scenario: Scenario) -> Agent | None:
    """Return ``optimal``, or ``clairvoyant`` for a recorded harvest, or None with a warning that says why."""
    try:
        return make_agent(Optimal.name if scenario.harvest_file is None else Clairvoyant.name, scenario)
    except NotSolvable as error:
        warn(str(error))
        return None


def _suited(kinds: Iterable[type[Agent]], scenario: Scenario) -> list[Any]:
    return [make_agent(kind.name, scenario) for kind in kinds if not kind.refuses(scenario)]


def baselines_shown(scenario: Scenario) -> int:
    """Return how many of the field's baselines a default table has."""
    return 1 if scenario.objective == "delay" else 2


def _table(scenario: Scenario, baselines: list[Agent]) -> list[Agent]:
    best = [agent for agent in [yardstick(scenario)] if agent]
    papers = _PAPER if scenario.radio.ideal and scenario.objective == "delay" else [ClosedForm]
    return best + _suited([PricedWaterFilling, *FIRMWARE], scenario) + baselines + _suited(papers, scenario)


def contenders(scenario: Scenario) -> list[Agent]:
    """Return the agents of a default table, with all the field's baselines on trial: the best when scored are shown."""
    field = _suited(FIELD, scenario)
    for agent in field:
        agent.on_trial = True
    return _table(scenario, field)


def default_agents(scenario: Scenario, *, every: bool = False) -> list[Agent]:
    """Return the reference agents, the best possible first where there is one.

    They are ours, any firmware, and the field's baselines that did best in tuning, since nothing is scored here. The
    paper's own problem gets all the paper's rules too, and any other its closed form. ``every`` gives all that make
    sense for the scenario.
    """
    if every:
        return [agent for agent in [yardstick(scenario)] if agent] + _suited(_EVERY[2:], scenario)
    strongest = sorted(_suited(FIELD, scenario), key=lambda agent: -agent.merit)[: baselines_shown(scenario)]
    return _table(scenario, strongest)
