"""How each learner is set up. Settings are data, and every run folder keeps a copy of its own."""

from typing import Any, Literal

from pydantic import Field

from eh_gym.model import Scenario
from eh_gym.model.law import Frozen
from eh_gym.support.errors import unknown


class Recipe(Frozen):
    algorithm: Literal["ppo", "sac", "td3"]
    steps: int = Field(ge=1, le=10**12)
    """Decisions to learn from, over all environments. A water-level decision lasts many slots."""
    envs: int = Field(ge=1, le=4096)
    actions: Literal["water-level", "power", "plain"] = "water-level"
    hold: int | None = None
    """Slots for each water-level action. By default it follows from the battery's size."""
    delay_cap: float | None = None
    """The most that a delay counts for, as a multiple of the usual one."""
    first_price: float | None = 1.6
    """Where the energy price starts, as a multiple of the first delays. None leaves the price out."""
    normalised: bool = True
    """Centre and scale observations and rewards."""
    random_charge: bool = True
    """Start each episode at a random charge."""
    episode_steps: int = 600
    learning_rate: float
    annealed: bool = True
    """Let the learning rate fall to 0."""
    exploration: tuple[float, ...] = ()
    """The standard deviation of TD3's noise on each action."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to the SB3 algorithm."""
    policy: dict[str, Any] = Field(default_factory=dict)
    """Passed to its policy."""

    def changed(self, **fields: Any) -> "Recipe":
        return Recipe(**self.model_dump() | fields)


_PPO = Recipe(
    algorithm="ppo",
    steps=3_000_000,
    envs=256,
    learning_rate=2e-3,
    options={"n_steps": 64, "batch_size": 2048, "n_epochs": 3, "gamma": 0.93, "gae_lambda": 0.7},
    policy={"net_arch": [32, 32], "log_std_init": -1.7},
)
_OFF_POLICY = {
    "gamma": 0.8,
    "n_steps": 2,
    "batch_size": 1024,
    "buffer_size": 400_000,
    "learning_starts": 256,
    "tau": 0.02,
}
_SAC = Recipe(
    algorithm="sac",
    steps=1_000_000,
    envs=256,
    delay_cap=8,
    first_price=0.2,  # Its first actions are wild, and their delays long.
    learning_rate=1.5e-3,
    options=_OFF_POLICY | {"ent_coef": "auto_0.003", "target_entropy": -2.2},
    policy={"net_arch": {"pi": [16, 16], "qf": [64, 64]}},
)
_TD3 = _SAC.changed(
    algorithm="td3", first_price=0.6, exploration=(0.1, 0.25), options=_OFF_POLICY | {"target_policy_noise": 0.05}
)

RECIPES = {
    "ppo": _PPO,
    "sac": _SAC,
    "td3": _TD3,
    # PPO with one ingredient taken away.
    "ppo-no-price": _PPO.changed(first_price=None),
    "ppo-no-normalising": _PPO.changed(normalised=False),
    "ppo-fixed-charge": _PPO.changed(random_charge=False),
    "ppo-short-hold": _PPO.changed(hold=4, episode_steps=10_000),
    "ppo-power-actions": _PPO.changed(actions="power", episode_steps=10_000),
    # SB3's defaults on one bare environment.
    "ppo-stock": Recipe(
        algorithm="ppo",
        steps=200_000,
        envs=1,
        actions="plain",
        first_price=None,
        normalised=False,
        random_charge=False,
        episode_steps=12_000,
        learning_rate=3e-4,
        annealed=False,
    ),
}


def recipe_for(name: str, scenario: Scenario, steps: int | None = None) -> Recipe:
    if name not in RECIPES:
        raise unknown("algorithm", name, RECIPES)
    recipe = RECIPES[name]
    if scenario.harvest_file is not None and recipe.actions == "water-level":
        # Each decision lasts ten times as long, and the learner has to look across the night.
        shorter = {"n_steps": 32, "batch_size": 1024} if recipe.algorithm == "ppo" else {}
        recipe = recipe.changed(steps=recipe.steps // 3, options=recipe.options | {"gamma": 0.98} | shorter)
        recipe = recipe.changed(
            first_price=recipe.first_price and 0.2 * recipe.first_price
        )  # Nights inflate the first delays.
    return recipe if steps is None else recipe.changed(steps=steps)
