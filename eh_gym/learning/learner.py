"""A recipe made into an SB3 model and its training environment."""

import copy
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from eh_gym import envs
from eh_gym.agents.extractors import Bounded
from eh_gym.agents.network import Network
from eh_gym.agents.sb3_model import Centred, network_of
from eh_gym.agents.stack import layers
from eh_gym.envs.actions import default_hold
from eh_gym.envs.core import label_of
from eh_gym.envs.sb3 import SB3VecEnv
from eh_gym.learning.changes import ALGORITHMS
from eh_gym.learning.noise import FadingNoise
from eh_gym.learning.normalising import CappedDelay, CentredReward, Overdraft
from eh_gym.learning.recipes import Recipe
from eh_gym.model import Scenario
from eh_gym.support.errors import InputError, unknown

Wrap = Callable[[VectorEnv, Recipe], VectorEnv]
_LEARNED = {"valuation": envs.VectorSlotReward, "price": envs.VectorEnergyPrice, "moments": CentredReward}


def wrap_as_told(env: VectorEnv, recipe: Recipe) -> VectorEnv:
    """Put on the wrappers that a recipe asks for."""
    if recipe.actions == "water-level":
        env = envs.VectorWaterLevelAction(env, recipe.hold)
    if recipe.actions == "power":
        env = envs.VectorPowerAction(env)
    if recipe.slot_reward:
        env = envs.VectorSlotReward(env, recipe.steepness)
    if recipe.delay_cap:
        env = CappedDelay(env, recipe.delay_cap)
    if recipe.first_price:
        env = envs.VectorEnergyPrice(env, recipe.first_price, **recipe.price)
    if recipe.normalised:
        env = CentredReward(env)
    return Overdraft(env, recipe.overdraft) if recipe.overdraft else env


def _sees_as_usual(env: VectorEnv) -> bool:
    changing = gym.vector.VectorObservationWrapper | gym.vector.VectorActionWrapper
    return not any(isinstance(each, changing) for each in layers(env))


class Learner:
    """Learns from interaction alone: nothing here touches the solver or the reference agents."""

    def __init__(self, recipe: Recipe, scenario: Scenario, seed: int, wrap: Wrap = wrap_as_told) -> None:
        self.recipe, self._seed = recipe, seed
        self.hold = (recipe.hold or default_hold(scenario)) if recipe.actions == "water-level" else 1
        slots = self.hold * recipe.episode_steps
        env = wrap(envs.EnergyHarvestVectorEnv(recipe.envs, scenario.for_training(), max_episode_steps=slots), recipe)
        self._wrappers = [type(each).__name__ for each in layers(env)]
        self._learned = {name: each for each in layers(env) for name in _LEARNED if isinstance(each, _LEARNED[name])}
        self.env = SB3VecEnv(env, {"initial_charge": "random"} if recipe.random_charge else None, full_info=False)
        self._actions = label_of(env.single_action_space).get("actions")
        if self._actions is None or env.single_action_space.shape == () or not _sees_as_usual(env):
            raise InputError("a run folder cannot record these wrappers: use CompareCallback in a script of your own")
        try:
            self.model = self._new_model()
            self.network()
        except (AssertionError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"these settings make no {recipe.algorithm} model: {' '.join(str(error).split())}"
            ) from error
        self.model.set_logger(Logger(None, []))

    def _schedule(self) -> Any:
        """Return a learning rate that has one update's worth left to fall at the last update."""
        recipe = self.recipe
        update = recipe.envs * (recipe.options.get("n_steps", 2048) if recipe.algorithm == "ppo" else 1)
        last = recipe.learning_rate * min(max(update / recipe.steps, 0.02), 1)
        return LinearSchedule(recipe.learning_rate, last, 1.0) if recipe.annealed else recipe.learning_rate

    def _new_model(self) -> BaseAlgorithm:
        recipe = self.recipe
        options, policy = dict(recipe.options), copy.deepcopy(recipe.policy)
        if recipe.logarithms or recipe.normalised:
            policy["features_extractor_class"] = Bounded if recipe.logarithms else Centred
        if "activation_fn" in policy:
            kinds = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
            if (kind := str(policy["activation_fn"]).lower().rpartition(".")[2]) not in kinds:
                raise unknown("activation_fn", policy["activation_fn"], ["Tanh", "ReLU"])
            policy["activation_fn"] = kinds[kind]
        if isinstance(options.get("train_freq"), list):
            options["train_freq"] = tuple(options["train_freq"])
        noise = np.broadcast_to(recipe.exploration or 0.0, self.env.action_space.shape or ())
        if recipe.exploration and recipe.algorithm == "td3":
            options["action_noise"] = FadingNoise(
                noise, recipe.envs, recipe.steps // recipe.envs, recipe.last_exploration
            )
        model = ALGORITHMS[recipe.algorithm](
            "MlpPolicy", self.env, self._schedule(), policy_kwargs=policy, seed=self._seed, device="cpu", **options
        )
        if recipe.exploration and recipe.algorithm == "sac":
            with torch.no_grad():
                model.actor.log_std.weight *= 0.1
                model.actor.log_std.bias[:] = torch.tensor(np.log(noise))
        return model

    @property
    def price(self) -> float | None:
        return next((each.price for each in self._learned.values() if hasattr(each, "price")), None)

    def network(self) -> Network:
        network = network_of(self.model.policy, str(self._actions))
        if network is None:
            raise InputError("the network must be a plain perceptron")
        return network

    def checkpoint(self, notes: Any) -> bytes:
        """Return an SB3 ``.zip`` that also holds the wrappers' state and the caller's ``notes``.

        One file, so that a crash cannot leave the optimiser from one moment and the price from another.
        """
        wrappers = {name: getattr(wrapper, name) for name, wrapper in self._learned.items()}
        vars(self.model)["eh_gym"] = {"wrappers": wrappers, "notes": notes, "stack": self._wrappers}
        buffer = io.BytesIO()
        self.model.save(buffer)
        return buffer.getvalue()

    def restore(self, path: Path) -> Any:
        """Go on from a checkpoint, in new episodes, and return its notes."""
        try:
            renewed = {
                "replay_buffer_class": None,
                "learning_rate": self._schedule(),
                "action_space": self.env.action_space,
            }
            self.model = type(self.model).load(path, self.env, "cpu", renewed)
            saved = vars(self.model)["eh_gym"]
        except Exception as error:  # Unpickling can raise anything.
            raise InputError(f"cannot resume from {path}: {error}") from error
        if saved.get("stack", self._wrappers) != self._wrappers:
            raise InputError(f"{path} was trained through {', '.join(saved['stack'])}: resume it with the same script")
        for name, value in saved["wrappers"].items():
            setattr(self._learned[name], name, value)
        self.model.set_logger(Logger(None, []))
        self.model.set_random_seed(
            int(np.random.SeedSequence([self._seed, self.model.num_timesteps]).generate_state(1)[0])
        )
        return saved["notes"]
