"""A recipe made into an SB3 model and its training environment."""

import copy
import io
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule

from eh_gym.agents.network import Network
from eh_gym.agents.sb3_model import Centred, network_of
from eh_gym.envs import EnergyHarvestVectorEnv, VectorEnergyPrice, VectorPowerAction, VectorWaterLevelAction
from eh_gym.envs.actions import default_hold
from eh_gym.envs.sb3 import SB3VecEnv
from eh_gym.learning.normalising import CappedDelay, CentredReward
from eh_gym.learning.recipes import Recipe
from eh_gym.model import Scenario
from eh_gym.support.errors import InputError

_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}


class Learner:
    """Learns from interaction alone: nothing here touches the solver or the reference agents."""

    def __init__(self, recipe: Recipe, scenario: Scenario, seed: int) -> None:
        self.recipe, self._seed = recipe, seed
        self.hold = (recipe.hold or default_hold(scenario)) if recipe.actions == "water-level" else 1
        env: VectorEnv = EnergyHarvestVectorEnv(
            recipe.envs, scenario.for_training(), max_episode_steps=self.hold * recipe.episode_steps
        )
        if recipe.actions != "plain":
            env = VectorPowerAction(env) if recipe.actions == "power" else VectorWaterLevelAction(env, self.hold)
        if recipe.delay_cap:
            env = CappedDelay(env, recipe.delay_cap)
        self._learned: list[str] = []
        if recipe.first_price:
            env = VectorEnergyPrice(env, recipe.first_price)
            self._learned.append("price")
        if recipe.normalised:
            env = CentredReward(env)
            self._learned.append("moments")
        self.env = SB3VecEnv(env, {"initial_charge": "random"} if recipe.random_charge else None, full_info=False)

        options, policy = dict(recipe.options), copy.deepcopy(recipe.policy)
        if recipe.normalised:
            policy["features_extractor_class"] = Centred
        if recipe.exploration:
            options["action_noise"] = NormalActionNoise(np.zeros(len(recipe.exploration)), np.array(recipe.exploration))
        rate = LinearSchedule(recipe.learning_rate, 0.0, 1.0) if recipe.annealed else recipe.learning_rate
        self.model: BaseAlgorithm = _ALGORITHMS[recipe.algorithm](
            "MlpPolicy", self.env, learning_rate=rate, policy_kwargs=policy, seed=seed, device="cpu", **options
        )
        self.model.set_logger(Logger(None, []))

    @property
    def price(self) -> float | None:
        return self.env.get_attr("price", 0)[0] if self.recipe.first_price else None

    def network(self) -> Network:
        network = network_of(self.model.policy, self.recipe.actions)
        assert network is not None
        return network

    def checkpoint(self, notes: Any) -> bytes:
        """Return an SB3 ``.zip`` that also holds the wrappers' state and the caller's ``notes``.

        One file, so that a crash cannot leave the optimiser from one moment and the price from another.
        """
        wrappers = {name: self.env.get_attr(name, 0)[0] for name in self._learned}
        vars(self.model)["eh_gym"] = {"wrappers": wrappers, "notes": notes}
        buffer = io.BytesIO()
        self.model.save(buffer)
        return buffer.getvalue()

    def restore(self, path: Path) -> Any:
        """Go on from a checkpoint, in new episodes, and return its notes."""
        try:
            self.model = type(self.model).load(path, self.env, "cpu", {"replay_buffer_class": None})
            saved = vars(self.model)["eh_gym"]
        except Exception as error:  # Unpickling can raise anything.
            raise InputError(f"cannot resume from {path}: {error}") from error
        for name, value in saved["wrappers"].items():
            self.env.set_attr(name, value)
        self.model.set_logger(Logger(None, []))
        self.model.set_random_seed(
            int(np.random.SeedSequence([self._seed, self.model.num_timesteps]).generate_state(1)[0])
        )
        return saved["notes"]
