"""``EnergyHarvest-v0``."""

from typing import Any

import gymnasium as gym
import numpy as np

from eh_gym.envs.engine import INFO_KEYS, Engine, as_actions
from eh_gym.envs.render import METADATA, Renderer
from eh_gym.envs.units import Units
from eh_gym.model import Scenario
from eh_gym.support.files import PathLike

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


class EnergyHarvestEnv(gym.Env[np.ndarray, np.ndarray]):
    """A transmitter on harvested energy picks a power in each slot, for the least mean delay.

    ## Observation

    | entry | `units="physical"` (float64) | `units="scaled"` (float32) |
    |---|---|---|
    | 0 | gain g | ln(1 + g) |
    | 1 | backlog Q, bits | ln(1 + Q / mean packet) |
    | 2 | battery E, J | E / capacity |
    | 3 | harvest α in the last slot, W | ln(1 + α / mean harvest) |
    | 4 | share of the block elapsed; of the day, for a harvest file | the same |

    ## Action

    One number, shape (1,). Physical: watts. Scaled: −1 is silence, 0 the mean harvest and +1 is 101 times
    that. Values out of range are clipped, and so is a power that the battery cannot supply.

    ## Reward

    Minus the new backlog over the mean arrival rate, so the mean reward is minus the mean delay in seconds.

    ## Start and end

    An episode starts with no backlog and the scenario's `initial_charge`, or with
    `reset(options={"initial_charge": share or "random"})`. It never terminates; `gym.make` truncates it after
    `max_episode_steps`, 12,000 by default.

    ## Info

    The slot's `power_w`, `served_bits`, `arrived_bits`, `harvested_j` and `overflow_j`.

    ## Arguments

    `scenario` is a preset's name, a TOML file or a `Scenario`, and `fields` override its fields.
    `render_mode` is `rgb_array`, `human` or `ansi`.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        units: str = "scaled",
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.scenario = Scenario.load(scenario, **fields)
        self.units = Units.of(self.scenario, units)
        self.observation_space = self.units.observation_space()
        self.action_space = self.units.action_space(self.scenario.slot_duration)
        self.render_mode = render_mode
        self._renderer = None if render_mode is None else Renderer(render_mode)
        self._engine = Engine(self.scenario, self.units, 1)
        self._report = np.empty(1 + len(INFO_KEYS))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        charge = self._engine.starting_charge(options)
        super().reset(seed=seed)
        self._engine.start([self.np_random], charge)
        if self._renderer:
            self._renderer.restart(self._engine)
        return self._engine.observation()[0], {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        ready = type(action) is np.ndarray and (action.dtype is _FLOAT32 or action.dtype is _FLOAT64)
        if not (ready and action.shape == (1,)):
            action = as_actions(action, (1,))
        engine = self._engine
        observation = np.empty(5, engine.dtype)
        engine.step(action, observation, self._report)
        reward, power, served, arrived, harvested, overflow = self._report.tolist()
        if self._renderer:
            self._renderer.record(engine, power)
        info = {
            "power_w": power,
            "served_bits": served,
            "arrived_bits": arrived,
            "harvested_j": harvested,
            "overflow_j": overflow,
        }
        return observation, reward, False, False, info

    def render(self) -> Any:
        return self._renderer.render(self._engine) if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()
