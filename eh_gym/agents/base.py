"""The interface that every agent offers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eh_gym.envs.units import State, Units
from eh_gym.model import Scenario
from eh_gym.model.rollout import Lanes, decide
from eh_gym.support.errors import InputError


class Agent:
    """A policy for one scenario. Subclass it and write ``power``.

    Attributes:
        name: its label in tables.
        ignores: scenario fields that it does not plan for. Using it where they are set gives a warning.
        units: the unit system of the environment that ``predict`` talks to.
    """

    name = ""
    ignores: tuple[str, ...] = ()
    units = "scaled"

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def power(self, state: State) -> np.ndarray:
        """Return the watts to ask for, one for each entry of the state's arrays."""
        raise NotImplementedError(f"{type(self).__name__} must define power(state)")

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """Return the action for an observation or a batch of them, as Stable-Baselines3's models do."""
        units = Units.of(self.scenario, self.units)
        seen = units.state(observation)
        watts = checked_power(self, State(*(np.ravel(part) for part in seen)))
        most = self.scenario.battery_capacity / self.scenario.slot_duration
        return units.action(np.minimum(watts, most).reshape(np.shape(seen.gain))), None


class CompiledAgent(Agent):
    """An agent whose control law runs inside the evaluator's compiled loop."""

    law: Any  # A named tuple registered with ``control_law``.

    def law_for(self, lanes: int) -> Any:
        """Return the law for one thread's use. A law that needs working memory allocates it here."""
        return self.law

    def power(self, state: State) -> np.ndarray:
        parts = np.broadcast_arrays(*state)
        gain, backlog, battery, harvest, phase = (np.array(part, float).ravel() for part in parts)
        if not all(np.all((part >= 0) & (part < np.inf)) for part in (gain, backlog, battery, harvest, phase)):
            raise InputError("a state must hold finite numbers, none of them negative")
        link, asked = self.scenario.link, np.empty(len(gain))
        decide(self.law_for(len(gain)), link, gain, phase, Lanes(backlog, battery, harvest), asked)
        return asked.clip(0, np.minimum(battery * link.slot_rate, link.peak_power)).reshape(parts[0].shape)


def checked_power(agent: Agent, state: State) -> np.ndarray:
    """Return ``agent.power`` for 1-D states, turning any way in which it can fail into one clear line."""
    try:
        watts = np.asarray(agent.power(state), float)
    except InputError:
        raise
    except Exception as error:
        hint = " (states are arrays: use np.where and np.minimum)" if "array" in str(error) else ""
        raise InputError(f"agent {agent.name!r} raised {type(error).__name__}: {error}{hint}") from error
    if watts.shape != state.gain.shape:
        if watts.ndim:
            raise InputError(f"agent {agent.name!r} returned shape {watts.shape} for {len(state.gain)} states")
        watts = np.full(state.gain.shape, watts)
    if np.isnan(watts).any():
        raise InputError(f"agent {agent.name!r} returned NaN or nothing")
    return watts
