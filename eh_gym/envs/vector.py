"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from eh_gym.envs.engine import INFO_KEYS, Engine, as_actions
from eh_gym.envs.render import METADATA, Renderer
from eh_gym.envs.units import Units
from eh_gym.model import Scenario
from eh_gym.support.errors import InputError, whole
from eh_gym.support.files import PathLike

MAX_ENVS = 2**20
Step = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


class EnergyHarvestVectorEnv(VectorEnv):
    """Many copies of ``EnergyHarvestEnv`` in one compiled loop, from ``gym.make_vec``.

    After ``reset(seed=s)``, copy i gives exactly what a single environment gives for seed s + i. All copies
    are truncated together, and reset in the next step. ``render`` shows the first copy.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | PathLike | None = None,
        units: str = "scaled",
        max_episode_steps: int = 12_000,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.num_envs = whole("num_envs", num_envs, 1, MAX_ENVS)
        unlimited = max_episode_steps in (-1, None)
        self._limit = 2**62 if unlimited else whole("max_episode_steps", max_episode_steps, 1, 2**62)
        self.scenario = Scenario.load(scenario, **fields)
        self.units = Units.of(self.scenario, units)
        self.single_observation_space = self.units.observation_space()
        self.single_action_space = self.units.action_space(self.scenario.slot_duration)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._renderer = None if render_mode is None else Renderer(render_mode)
        self._engine = Engine(self.scenario, self.units, self.num_envs)
        self._generators: list[np.random.Generator] = []
        self._elapsed = 0
        self._all = np.ones(self.num_envs, bool)  # Gymnasium's mask of the copies that an info entry covers.
        self._all.flags.writeable = False

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        charge = self._engine.starting_charge(options)
        if seed is not None or not self._generators:
            self._generators = [seeding.np_random(each)[0] for each in self._seeds(seed)]
        self._engine.start(self._generators, charge)
        self._elapsed = 0
        if self._renderer:
            self._renderer.restart(self._engine)
        return self._engine.observation(), {}

    def _seeds(self, seed: int | Sequence[int] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        seeds = [int(seed) + i for i in range(self.num_envs)] if isinstance(seed, int | np.integer) else seed
        if len(seeds) != self.num_envs:
            raise InputError(f"got {len(seeds)} seeds for {self.num_envs} environments")
        return seeds

    def step(self, actions: np.ndarray) -> Step:
        n = self.num_envs
        actions = as_actions(actions, (n, 1))
        if self._elapsed == self._limit:
            return self._autoreset()
        observation, report = np.empty((n, 5), self._engine.dtype), np.empty((1 + len(INFO_KEYS), n))
        self._engine.step(actions, observation, report)
        return self._finish(observation, report, 1)

    def step_with(self, law: Any, slots: int) -> Step:
        """Play up to ``slots`` slots under a compiled law, as one step whose figures are means per slot."""
        if self._elapsed == self._limit:
            return self._autoreset()
        slots = min(slots, self._limit - self._elapsed)
        return self._finish(*self._engine.hold(law, slots), slots)

    def _autoreset(self) -> Step:
        return self.reset()[0], np.zeros(self.num_envs), ~self._all, ~self._all, {}

    def _finish(self, observation: np.ndarray, report: np.ndarray, slots: int) -> Step:
        self._elapsed += slots
        every = self._all
        info = {
            "power_w": report[1], "_power_w": every,
            "served_bits": report[2], "_served_bits": every,
            "arrived_bits": report[3], "_arrived_bits": every,
            "harvested_j": report[4], "_harvested_j": every,
            "overflow_j": report[5], "_overflow_j": every,
        }  # fmt: skip
        if self._renderer:
            self._renderer.record(self._engine, info["power_w"][0])
        truncated = every.copy() if self._elapsed == self._limit else np.zeros(self.num_envs, bool)
        return observation, report[0], np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> Any:
        frame = self._renderer.render(self._engine) if self._renderer else None
        return None if frame is None else (frame,)

    def close_extras(self, **kwargs: Any) -> None:
        if self._renderer:
            self._renderer.close()
