"""TD3's exploration."""

from collections.abc import Iterable

import numpy as np
from stable_baselines3.common.noise import VectorizedActionNoise


class FadingNoise(VectorizedActionNoise):
    """Gaussian noise for all copies in one draw, shrinking in a line to ``last`` of its size after ``steps`` draws.

    Checkpoints refer to this class by its path.
    """

    def __init__(self, sigma: np.ndarray, copies: int, steps: int, last: float) -> None:
        self._sigma = np.array(sigma)
        self._copies = copies
        self._steps = max(steps, 1)
        self._last = last
        self._drawn = 0

    def __call__(self) -> np.ndarray:
        self._drawn += 1
        share = 1 + (self._last - 1) * min(self._drawn / self._steps, 1)
        return np.random.normal(0, share * self._sigma, (self._copies, len(self._sigma)))  # SB3 seeds this generator.

    def reset(self, indices: Iterable[int] | None = None) -> None:
        """It has no memory."""

    def __repr__(self) -> str:
        return f"FadingNoise(sigma={self._sigma}, last={self._last})"
