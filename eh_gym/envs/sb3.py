"""The native vector environment as a Stable-Baselines3 ``VecEnv``. Importing this module loads torch."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from eh_gym.envs.vector import EnergyHarvestVectorEnv
from eh_gym.support.errors import InputError


class SB3VecEnv(VecEnv):
    """Adapts ``gym.make_vec("EnergyHarvest-v0")``, with any vector wrappers, to SB3.

    Gymnasium resets in the step after a truncation. SB3 expects the reset in the same step, with
    ``terminal_observation`` and ``TimeLimit.truncated`` in the infos so that it can bootstrap.

    Args:
        options: passed to every reset, automatic ones too.
        full_info: copy each slot's figures into SB3's per-environment dicts. It is much of a step's cost.
    """

    def __init__(self, env: VectorEnv, options: dict[str, Any] | None = None, full_info: bool = True) -> None:
        if not isinstance(env.unwrapped, EnergyHarvestVectorEnv):
            raise InputError('SB3VecEnv needs the environment from gym.make_vec("EnergyHarvest-v0")')
        self.env, self._always, self._full_info = env, options or {}, full_info
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        seeds: Any = None if self._seeds[0] is None else self._seeds
        observation, _ = self.env.reset(seed=seeds, options=self._always | self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observation, reward, _, truncated, info = self.env.step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if self._full_info:
            for key in (key for key in info if not key.startswith("_")):
                for each, value in zip(infos, info[key].tolist(), strict=True):
                    each[key] = value
        if truncated[0]:
            for each, last in zip(infos, observation, strict=True):
                each.update({"terminal_observation": last, "TimeLimit.truncated": True})
            observation, _ = self.env.reset(options=self._always)
        return observation, reward.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.env.close()

    def render(self, mode: str | None = None) -> Any:
        frames = self.env.render()
        return frames[0] if frames else None

    def _owner(self, name: str) -> Any:
        """Return the outermost wrapper that has the attribute. The copies share all attributes."""
        env: Any = self.env
        while not hasattr(env, name) and hasattr(env, "env"):
            env = env.env
        return env

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        result = getattr(self._owner(method_name), method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
