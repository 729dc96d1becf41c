"""Training across scenarios."""

from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from eh_gym.envs.actions import scaled_core
from eh_gym.envs.core import plain
from eh_gym.model import Scenario
from eh_gym.support.errors import InputError


def _is_range(values: Any) -> bool:
    return len(values) == 2 and all(isinstance(each, Real) for each in values)


class RandomScenario(gym.Wrapper, RecordConstructorArgs):
    """Draw some of the scenario's fields afresh for each episode.

        RandomScenario(env, arrival_rate=(0.2, 0.6), fading=["rayleigh", "rician"])

    Two numbers are a range, drawn uniformly. Any other list is a choice. The draws follow from ``reset``'s seed, and
    leave the environment's own random numbers as they were. A scenario given in ``reset``'s options is used as it is.
    """

    def __init__(self, env: gym.Env, **ranges: Any) -> None:
        RecordConstructorArgs.__init__(self, **{name: plain(values) for name, values in ranges.items()})
        super().__init__(env)
        self._core = scaled_core(env)
        self._ranges = ranges
        self._generator = np.random.default_rng()
        for name, values in ranges.items():
            if not isinstance(values, list | tuple | np.ndarray) or not len(values):
                raise InputError(f"{name} must be (low, high) or a list of choices, not {values!r}")
            if _is_range(values) and values[0] > values[1]:
                raise InputError(f"{name} must be (low, high), not {values!r}")
            for value in values:
                self._core.scenario.replace(**{name: value})  # Refuses a bad name or value now, not in some episode.

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._generator = np.random.default_rng([seed, 1])
        fields = {name: self._draw(name, values) for name, values in self._ranges.items()}
        return self.env.reset(seed=seed, options={"scenario": fields} | (options or {}))

    def _draw(self, name: str, values: Any) -> Any:
        if not _is_range(values):
            return values[self._generator.integers(len(values))]
        if Scenario.model_fields[name].annotation in (int, int | None):
            return int(self._generator.integers(int(values[0]), int(values[1]), endpoint=True))
        return float(self._generator.uniform(*values))
