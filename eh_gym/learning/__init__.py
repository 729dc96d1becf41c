"""Training with Stable-Baselines3."""

from eh_gym.learning.training import train

__all__ = ["train"]
