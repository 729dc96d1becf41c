"""Train Stable-Baselines3's PPO, and compare it with the reference agents.

    python train/ppo.py
    python train/ppo.py --scenario heavy-load --seed 1
    python train/ppo.py --help

This is ``eh-gym train ppo``. Its settings are in eh_gym/learning/recipes.py, and ``eh_gym.learning.train`` does
the same from Python.
"""

import sys

from eh_gym.cli import main

if __name__ == "__main__":
    main(["train", "ppo", *sys.argv[1:]])
