"""Reward centring and scaling. Only training uses it, so a trained policy has no statistics to lose."""

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from eh_gym.envs.vector import Step

_RATE = 0.01
_WORST = 30.0  # An outage can cost thousands of times the usual delay, and one such step would swamp a batch.


class CentredReward(VectorWrapper):
    """Subtract the running mean reward, and divide by its running size.

    The task never ends, so without centring every value is a large constant plus the small part that matters.

    Attributes:
        moments: the running mean and mean absolute deviation, to save and restore with a learner.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.moments: list[float] = []

    def step(self, actions: np.ndarray) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        mean, size = self.moments or (float(reward.mean()), float(np.abs(reward).mean()) + 1e-9)
        centred = np.clip((reward - mean) / size, -_WORST, _WORST)
        self.moments = [mean + _RATE * size * centred.mean(), max(size * (1 + _RATE * (np.abs(centred).mean() - 1)), 1e-12)]
        return observation, 0.1 * centred, terminated, truncated, info
