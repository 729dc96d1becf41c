"""A run folder: everything needed to repeat, resume or use a training run.

settings.json              the recipe, scenario, seed and library versions
model.zip                  the last checkpoint: an SB3 model, with the optimiser and the learned price
weights.npz, policy.json   the same policy, without pickles
curve.json                 the learning curve
results.*                  the final comparison, present once the run has finished
events.*, reference/       TensorBoard's logs
"""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from eh_gym import __version__
from eh_gym.evaluation.evaluate import MAX_SLOTS
from eh_gym.learning.recipes import Recipe, recipe_for
from eh_gym.model import Scenario
from eh_gym.support.errors import InputError, whole
from eh_gym.support.files import numbered_paths, read_json, to_json, write_atomic

FORMAT_VERSION = 1
_LIBRARIES = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")


class Settings(NamedTuple):
    name: str  # The recipe's.
    recipe: Recipe
    scenario: Scenario
    seed: int
    eval_slots: int | None

    @classmethod
    def checked(cls, name: str, scenario: Scenario, steps: int | None, seed: int, eval_slots: int | None) -> "Settings":
        """Return the settings of a new run, from what a user gave."""
        return cls(
            name,
            recipe_for(name, scenario, steps),
            scenario,
            whole("seed", seed, 0, 2**31),
            None if eval_slots is None else whole("eval_slots", eval_slots, 100, MAX_SLOTS),
        )

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"recipe": self.recipe.model_dump(), "scenario": self.scenario.to_dict()}

    def save(self, folder: Path) -> None:
        versions = {"eh-gym": __version__, "python": platform.python_version()} | {
            name: version(name) for name in _LIBRARIES
        }
        write_atomic(
            folder / "settings.json",
            to_json({"format_version": FORMAT_VERSION, **self.to_dict(), "versions": versions}),
        )

    @classmethod
    def load(cls, folder: Path) -> "Settings":
        saved = read_json(folder / "settings.json", FORMAT_VERSION)
        try:
            return cls(
                saved["name"],
                Recipe(**saved["recipe"]),
                Scenario(**saved["scenario"]),
                saved["seed"],
                saved["eval_slots"],
            )
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder / 'settings.json'} is damaged: {error}") from error

    def default_folder(self, fresh: bool) -> Path:
        """Return the first unused folder under ``runs`` for such a run, or else the last used one."""
        paths = numbered_paths(Path("runs", f"{self.name}-{self.scenario.label}-seed{self.seed}"))
        return paths[-1] if fresh else paths[max(len(paths) - 2, 0)]


def is_finished(folder: Path) -> bool:
    return (folder / "results.json").is_file()


def save_curve(folder: Path, curve: list[dict[str, float]]) -> None:
    write_atomic(folder / "curve.json", to_json({"format_version": FORMAT_VERSION, "points": curve}))


def load_curve(folder: Path) -> list[dict[str, float]]:
    return read_json(folder / "curve.json", FORMAT_VERSION)["points"]
