"""The built-in agents by name, and those that a default table shows."""

from collections.abc import Iterable
from typing import Any

from eh_gym.agents.base import Agent
from eh_gym.agents.baselines import FIELD, FIRMWARE, DirectionalWaterFilling
from eh_gym.agents.closed_form import ClosedForm
from eh_gym.agents.csi_water_filling import CsiWaterFilling
from eh_gym.agents.formula_water_filling import FormulaWaterFilling
from eh_gym.agents.greedy import Greedy
from eh_gym.agents.optimal import Belief, Optimal
from eh_gym.agents.priced_water_filling import Clairvoyant, PricedWaterFilling
from eh_gym.agents.queue_water_filling import QueueWaterFilling
from eh_gym.agents.sampling import AgeThreshold, Periodic, ZeroWait
from eh_gym.agents.spend_all import SpendAll
from eh_gym.agents.tuning import Tuned
from eh_gym.aliases import forwarding
from eh_gym.model import Scenario
from eh_gym.solver.solvable import NotSolvable
from eh_gym.support.errors import InputError, unknown, warn

YARDSTICKS = (Optimal.name, Belief.name, Clairvoyant.name)  # The agents that a gap to the optimum is measured from.
BASELINES: tuple[type[Agent], ...] = (QueueWaterFilling, CsiWaterFilling, Greedy)
_PAPER = (*BASELINES, ClosedForm, SpendAll)
_OURS = (PricedWaterFilling, AgeThreshold, FormulaWaterFilling)
SAMPLERS = (Periodic, ZeroWait)
_OTHERS: tuple[type[Agent], ...] = (DirectionalWaterFilling, *_OURS, *SAMPLERS, *FIRMWARE, *FIELD, *_PAPER)
BUILT_IN: dict[str, type[Agent]] = {kind.name: kind for kind in (Optimal, Belief, Clairvoyant, *_OTHERS)}
__getattr__ = forwarding(__name__)


def refusal(kind: type[Agent], scenario: Scenario) -> str | None:
    """Return why a built-in agent means nothing for a scenario."""
    if scenario.objective == "age" and "age" not in kind.objectives:
        return "is for a queue, and not for the age: use age-threshold"
    if scenario.objective != "age" and "delay" not in kind.objectives:
        return "is for the age objective"
    return kind.refuses(scenario)


def announced(agent: Agent, scenario: Scenario) -> Agent:
    """Warn of an agent's doubts, and of the fields of the scenario that it does not plan for."""
    unplanned = [name for name in agent.ignores if getattr(scenario, name) != Scenario.model_fields[name].default]
    if unplanned:
        warn(f"{agent.name} does not account for {', '.join(unplanned)}")
    for doubt in agent.doubts:
        warn(doubt)
    return agent


def with_constants(name: str, constants: dict[str, float] | None) -> str:
    """Return the text that ``built_in`` reads."""
    return ":".join([name, *(f"{key}={value:g}" for key, value in (constants or {}).items())])


def built_in(text: str, scenario: Scenario) -> Agent:
    """Return the agent of a name, which may go on to set constants, as in ``esa:level=0.5:headroom=2``."""
    name, *assignments = text.split(":")
    kind = BUILT_IN[name]
    if reason := refusal(kind, scenario):
        raise InputError(f"{name} {reason}")
    if scenario.radio.unusable(scenario):
        raise NotSolvable(str(scenario.radio.obstacle(scenario)))
    settings = getattr(kind, "settings", ())
    if assignments and not (issubclass(kind, Tuned) or settings):
        raise InputError(f"{name} has no constants to set")
    try:
        constants = {key.strip(): float(value) for key, value in (each.split("=") for each in assignments)}
    except ValueError:
        raise InputError(f"cannot read {text!r}: write {name}:constant=number") from None
    if stray := [key for key in constants if settings and key not in settings]:
        raise unknown(f"constant of {name}", stray[0], settings)
    agent = kind(scenario, **constants)
    agent.ignores = (*agent.ignores, "add_ons")
    if not (scenario.radio.resends or issubclass(kind, Tuned | SpendAll)):
        known = "known of" if scenario.on_demand else "sent again"
        agent.doubts += (f"{name} plans as if lost frames were {known}, so it may choose too weak a mode",)
    if kind is Optimal and scenario.sensing_power:
        agent.doubts += (f"{name} plans for the readings as a steady draw, so it may not be the best",)
    return agent


def yardstick(scenario: Scenario) -> Agent | None:
    """Return ``clairvoyant`` for a recorded harvest, ``belief`` if a state is hidden, and otherwise ``optimal``.

    Where none can be had, return None with a warning that says why.
    """
    name = next(kind.name for kind in (Clairvoyant, Belief, Optimal) if not kind.refuses(scenario))
    try:
        return announced(built_in(name, scenario), scenario)
    except NotSolvable as error:
        warn(str(error))
        return None


def _suited(kinds: Iterable[type[Agent]], scenario: Scenario) -> list[Any]:
    return [announced(built_in(kind.name, scenario), scenario) for kind in kinds if not refusal(kind, scenario)]


def baselines_shown(scenario: Scenario) -> int:
    """Return how many of the field's baselines a default table has."""
    return 1 if scenario.objective == "delay" else 2


def _table(scenario: Scenario, baselines: list[Agent]) -> list[Agent]:
    best = [agent for agent in [yardstick(scenario)] if agent]
    papers = _PAPER if scenario.radio.ideal and scenario.objective == "delay" else [ClosedForm]
    return (
        best
        + _suited([PricedWaterFilling, AgeThreshold, *SAMPLERS, *FIRMWARE], scenario)
        + baselines
        + _suited(papers, scenario)
    )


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
        return [agent for agent in [yardstick(scenario)] if agent] + _suited(_OTHERS, scenario)
    strongest = sorted(_suited(FIELD, scenario), key=lambda agent: -agent.merit)[: baselines_shown(scenario)]
    return _table(scenario, strongest)
