"""From a ``Policy`` to the quickest agent that acts exactly as it does. It loads torch."""

import copy
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from eh_gym import envs
from eh_gym.agents.actor import Actor, takes_masks
from eh_gym.agents.base import Agent, SelfDriving
from eh_gym.agents.compiling import INERT, compiled, compiled_curve
from eh_gym.agents.policy import Policy
from eh_gym.agents.provenance import other_scenario, seen_test_weeks
from eh_gym.agents.saved_model import load_zip
from eh_gym.agents.stack import Stack, layers
from eh_gym.agents.training_setup import HOW, Remains, acting, in_turn, observing, with_statistics
from eh_gym.envs.core import label_of
from eh_gym.envs.units import State, Units
from eh_gym.model import Scenario
from eh_gym.model.rollout import Lanes
from eh_gym.model.stream import seed_keys
from eh_gym.support.errors import InputError

# Wrappers that a model's spaces and statistics tell of.
_TOLD = (
    envs.DiscretePower, envs.PowerAction, envs.WaterLevelAction, envs.VectorDiscretePower, envs.VectorPowerAction,
    envs.VectorWaterLevelAction, gym.wrappers.FrameStackObservation,
    gym.wrappers.RescaleAction, VecFrameStack, VecNormalize,
)  # fmt: skip
_IDLE_STEPS = 1000


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Turn any way in which a user's model or wrappers can fail into one line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"agent {name!r}: {error}") from error
    except Exception as error:
        raise InputError(f"agent {name!r} raised {type(error).__name__}: {' '.join(str(error).split())}") from error


class _Asking(Agent):
    """Holds a policy, and the state of its model in the current run."""

    def __init__(self, scenario: Scenario, policy: Policy, name: str) -> None:
        super().__init__(scenario)
        self.name, self._policy, self._actor = name, policy, Actor(policy.model)

    def fresh(self, used: set[int]) -> Self:
        twin = copy.copy(self)
        twin._actor = Actor(self._policy.model, used)
        return twin


class _Bare(_Asking):
    """A model on the environment's own observations and actions."""

    _width = 0

    def power(self, state: State) -> np.ndarray:
        units, width = Units.of(self.scenario, self._policy.units), np.size(state.gain)
        if width != self._width and self._width:  # These are other runs than the last call's.
            self._actor = Actor(self._policy.model)
        starts, self._width = np.full(width, width != self._width), width
        with _naming(self.name):
            actions = self._actor(units.observation(state).reshape(-1, 5), starts, _ONE_NUMBER)
        return units.watts(actions).reshape(np.shape(state.gain))


_ONE_NUMBER = gym.spaces.Box(-np.inf, np.inf, (1,))


class _Wrapped(_Asking, SelfDriving):
    """A model that is asked through its user's wrappers."""

    def drive(
        self, scenario: Scenario, keys: np.ndarray, start: np.ndarray | None, initial: Lanes
    ) -> Callable[[int], np.ndarray]:
        with _naming(self.name):
            stack = Stack(self._policy, scenario, keys, start, initial)
            stack.env.seed(int(keys[0] >> np.uint64(33)))
            seen, starts = stack.env.reset(), np.ones(len(keys), bool)
            masked = takes_masks(self._policy.model) and stack.has_masks

        def watts(slots: int) -> np.ndarray:
            nonlocal seen, starts
            with _naming(self.name):
                for _ in range(slots * _IDLE_STEPS):
                    if stack.played >= slots:
                        return stack.take(slots)
                    masks = stack.masks() if masked else None
                    seen, _, starts, _ = stack.env.step(self._actor(seen, starts, stack.env.action_space, masks))
                raise InputError("its wrappers do not step the environment")

        return watts

    def power(self, state: State) -> np.ndarray:
        raise InputError(f"{self.name} acts through wrappers: score it with evaluate, or run its model on them")


def from_policy(scenario: Scenario, policy: Policy) -> Agent:
    model = policy.model
    is_path = isinstance(model, str | os.PathLike)
    usual_name = Path(model).stem if is_path else getattr(model, "__name__", type(model).__name__.lower())
    name, doubts = str(policy.name or usual_name), list[str]()
    agent = None
    if is_path or isinstance(model, BaseAlgorithm | BasePolicy):
        policy, agent = _completed(policy, scenario, str(model) if is_path else name, doubts)
    if agent is None:
        with _naming(name):
            stack = Stack(policy, scenario, seed_keys(0, 2), None, Lanes.initial(scenario, 2))
        doubts += _misfits(policy.model, stack, name)
        if takes_masks(policy.model) and not stack.has_masks:
            doubts.append(f"{name} takes action masks, and is scored with none: if it was trained with them, {HOW}")
        if isinstance(policy.model, BaseAlgorithm | BasePolicy | torch.nn.Sequential):
            agent = compiled(policy.model, stack.wrappers, scenario, policy.units, name)
        agent = agent or (_Wrapped if stack.wrappers else _Bare)(scenario, policy, name)
    label = label_of(getattr(policy.model, "action_space", None))
    then, agent.free_refills = label.get("scenario"), "scenario" in label and not label.get("carry_over")
    doubts += [*other_scenario(name, then, scenario), *seen_test_weeks(name, then, scenario)] if then else []
    agent.name, agent.doubts = name, tuple(doubts)
    return agent


def _completed(policy: Policy, scenario: Scenario, name: str, doubts: list[str]) -> tuple[Policy, Agent | None]:
    """Add the wrappers that an SB3 model is known to need, where the user gave none. A water-level model comes
    built.
    """
    model, wrap, vec_wrap, units = policy.model, policy.wrap, policy.vec_wrap, policy.units
    if isinstance(model, str | os.PathLike):
        model, remains, statistics, configured, unsure = load_zip(Path(model), wrap is not None, vec_wrap is not None)
        doubts += unsure
    else:
        remains, statistics, configured = Remains.of(model), getattr(model, "_vec_normalize_env", None), None
        doubts += _unknown_wrappers(model, name, vec_wrap is None) if wrap is None else []
    if vec_wrap is None and statistics is None:
        doubts += _without_statistics(remains, name)

    if wrap is None and (configured or vec_wrap):  # Then the spaces may be of any making, and only a label is sure.
        labelled = label_of(model.action_space).get("actions") in ("plain", "power")
        wrap = configured or (acting(model.action_space, scenario, units, name)[0] if labelled else None)
    elif wrap is None:
        seen = observing(model.observation_space, scenario, name)
        if seen.slow_only and model.action_space.shape == (2,):
            if agent := compiled_curve(model, statistics, scenario, name):
                return replace(policy, model=model), agent
            raise InputError(f"{name} was trained through WaterLevelAction, with a hold that it does not record: {HOW}")
        actions, more = acting(model.action_space, scenario, seen.units, name)
        wrap, units = in_turn(actions, seen.wrap), seen.units
        doubts += more
    if vec_wrap is None and (statistics is not None or model.observation_space.shape != (5,)):
        vec_wrap = _stacked_and_normalised(model.observation_space.shape, statistics)
    return replace(policy, model=model, wrap=wrap, vec_wrap=vec_wrap, units=units), None


def _without_statistics(remains: Remains, name: str) -> list[str]:
    missing = f"{name} was trained under VecNormalize, and its statistics are missing"
    remedy = f"save them beside it with env.save('vecnormalize.pkl'), or {HOW}"
    if remains.surely_normalised:
        raise InputError(f"{missing}: {remedy}")
    doubt = f"{missing}, so it is scored on raw observations: if those were normalised, {remedy}"
    return [doubt] if remains.maybe_normalised else []


def _stacked_and_normalised(wanted: Any, statistics: VecNormalize | None) -> Callable[[Any], Any] | None:
    """Return a ``vec_wrap`` that stacks frames up to the shape wanted, and normalises where the statistics fit."""

    def stack(venv: Any) -> Any:
        have = venv.observation_space.shape
        short = have and wanted and have[:-1] == wanted[:-1] and wanted[-1] > have[-1] and not wanted[-1] % have[-1]
        return VecFrameStack(venv, wanted[-1] // have[-1]) if short else venv

    if statistics is None:
        return stack
    steps = [stack, with_statistics(statistics)]
    return in_turn(*(steps if statistics.observation_space.shape == wanted else steps[::-1]))


def _unknown_wrappers(model: Any, name: str, vec_too: bool) -> list[str]:
    """Name the wrappers on a live model's own environment that its spaces do not tell of."""
    venv = getattr(model, "env", None)
    inner = getattr(venv, "unwrapped", None)
    below = vars(inner).get("envs", [vars(inner).get("env")])[0] if inner is not None else None
    found = [*(layers(venv) if vec_too else ()), *layers(below)]
    unknown = [type(each).__name__ for each in found if type(each) not in (*INERT, *_TOLD) and not _rewards_only(each)]
    return [f"{name} was trained through {', '.join(unknown)}, and is scored without: {HOW}"] if unknown else []


def _rewards_only(wrapper: Any) -> bool:
    return isinstance(wrapper, gym.RewardWrapper) or type(wrapper).__module__.startswith("eh_gym.learning.")


def _alike(own: gym.spaces.Box, made: Any) -> bool:
    """Return whether bounds agree, but for those that say nothing of the wrappers: open actions, and physical units."""
    physical = all(1e29 < space.high.flat[0] < 1e31 for space in (own, made))
    if physical or (own.shape == (1,) and not own.is_bounded()):
        return True
    return bool(np.allclose(own.low, made.low) and np.allclose(own.high, made.high))


def _misfits(model: Any, stack: Stack, name: str) -> list[str]:
    """Refuse wrappers that cannot be the model's own, and return doubts about those that seem not to be."""
    doubts = []
    for part in ("observation_space", "action_space"):
        own, made = getattr(model, part, None), getattr(stack.env, part)
        if not isinstance(own, gym.Space):
            continue
        if type(own) is not type(made) or own.shape != made.shape or getattr(own, "n", 0) != getattr(made, "n", 0):
            raise InputError(f"{name} has the {part} {own!s:.60}, and its wrappers give {made!s:.60}: {HOW}")
        if isinstance(own, gym.spaces.Box) and not label_of(own) and not _alike(own, made):
            doubts.append(f"{name} has other bounds on its {part} than its wrappers give, so one may be missing")
    for wrapper in stack.wrappers:
        moments = vars(wrapper).get("obs_rms")
        if getattr(moments, "count", 1) < 1:
            doubts.append(f"the {type(wrapper).__name__} of {name} holds no statistics: give it those of the training")
    return doubts
