"""Works out, from an SB3 model's spaces and remains, what it was trained through. It loads torch."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from eh_gym.envs import DiscretePower, PowerAction
from eh_gym.envs.core import label_of
from eh_gym.envs.curve import SLOW
from eh_gym.envs.units import Units
from eh_gym.model import Scenario
from eh_gym.support.errors import InputError

Wrap = Callable[[Any], Any]
HOW = "give eh_gym.Policy(model, wrap=..., vec_wrap=...), as file.py:name on the command line"


class Remains(NamedTuple):
    """What a model keeps of its last step."""

    seen: Any
    raw: Any  # Under VecNormalize, the same before normalising. Otherwise none, or off-policy the observation before.
    space: gym.Space
    off_policy: bool

    @classmethod
    def of(cls, model: Any) -> "Remains":
        seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
        return cls(seen, raw, model.observation_space, isinstance(model, OffPolicyAlgorithm))

    @property
    def surely_normalised(self) -> bool:
        """Raw observations lie within their space, and normalised ones nearly always stray from it."""
        if self.raw is None or not (isinstance(self.seen, np.ndarray) and isinstance(self.space, Box)):
            return False
        return bool(((self.seen < self.space.low) | (self.seen > self.space.high)).any())

    @property
    def maybe_normalised(self) -> bool:
        """Whether there was a VecNormalize, with too little left to tell whether it took in the observations."""
        return self.raw is not None and not self.off_policy and np.size(self.seen) <= 10

    def went_through(self, statistics: VecNormalize) -> bool:
        """Return whether statistics that lie beside the model may be its own."""
        if self.seen is None or self.surely_normalised or (self.raw is not None and not self.off_policy):
            return True
        if self.raw is None or np.shape(self.raw)[1:] != statistics.observation_space.shape:
            return False
        return np.shape(self.raw) == np.shape(self.seen) and np.allclose(
            np.asarray(statistics.normalize_obs(self.raw)), self.seen, atol=0.1
        )

    def ends_with(self, statistics: VecNormalize) -> bool:
        """Return whether the last observation that the statistics normalised is the last that the model saw."""
        last = vars(statistics).get("old_obs")
        if not (isinstance(last, np.ndarray) and isinstance(self.seen, np.ndarray)) or len(last) != len(self.seen):
            return False
        newest = self.seen[..., -last.shape[-1] :]  # Frames may have been stacked after normalising.
        return newest.shape == last.shape and np.allclose(np.asarray(statistics.normalize_obs(last)), newest, atol=1e-4)


def in_turn(*wraps: Wrap | None) -> Wrap | None:
    """Return one function that applies these, or None if there are none."""
    given = [wrap for wrap in wraps if wrap is not None]

    def wrap_all(env: Any) -> Any:
        for wrap in given:
            env = wrap(env)
        return env

    return wrap_all if given else None


def with_statistics(statistics: VecNormalize) -> Wrap:
    """Return a ``vec_wrap`` that normalises by a copy of ``statistics`` as they are now."""
    moments = copy.deepcopy(statistics.obs_rms) if statistics.norm_obs else None
    shape = statistics.observation_space.shape

    def wrap(venv: Any) -> Any:
        if moments is None:
            return venv
        if shape != venv.observation_space.shape:
            raise InputError(f"the VecNormalize statistics are of observations shaped {shape}")
        limits: Any = {name: vars(statistics).get(name) for name in ("clip_obs", "epsilon", "norm_obs_keys")}
        wrapper = VecNormalize(venv, False, True, False, **limits)
        wrapper.obs_rms = moments
        return wrapper

    return wrap


class Observing(NamedTuple):
    units: str
    slow_only: bool = False  # As through WaterLevelAction.
    wrap: Wrap | None = None


def observing(space: gym.Space, scenario: Scenario, name: str) -> Observing:
    """Tell from the bounds of a model's observations how they were made."""
    usual = Units.of(scenario).observation_space().high
    if isinstance(space, Box) and space.shape and not space.low.any():
        high, frames = space.high.ravel(), space.high.size // 5
        if np.array_equal(high, usual[SLOW]):
            return Observing("scaled", slow_only=True)
        # VecFrameStack repeats each bound in turn, and Gymnasium's stack all five.
        for first in (high[:5], high[:: frames or 1]) if high.size == 5 * frames else ():
            repeated = np.array_equal(high, np.tile(first, frames)) or np.array_equal(high, np.repeat(first, frames))
            physical = first[0] == first[3] > 1e29 and first[4] == 1
            if repeated and (physical or np.array_equal(first, usual)):
                units = "physical" if physical else "scaled"
                if len(space.shape) == 2:
                    return Observing(units, wrap=lambda env: gym.wrappers.FrameStackObservation(env, frames))
                return Observing(units)
    kind = "normalised or otherwise changed by a wrapper" if space.shape == (5,) else "made by a wrapper"
    raise InputError(f"{name} was trained on observations {kind} that it does not hold ({space!s:.60}): {HOW}")


def acting(space: gym.Space, scenario: Scenario, units: str, name: str) -> tuple[Wrap | None, list[str]]:
    """Return the action wrappers that a model's action space tells of, and any doubts."""
    label, usual = label_of(space), Units.of(scenario, units).action_space(scenario.slot_duration)
    thrift = PowerAction if label.get("actions") == "power" else None
    if isinstance(space, Discrete) and "levels" in label:
        return in_turn(thrift, lambda env: DiscretePower(env, label["levels"])), []
    if not isinstance(space, Box) or space.shape != (1,):
        raise InputError(f"{name} was trained on actions that a wrapper made ({space!s:.60}): {HOW}")
    if label:
        return thrift, []
    if units == "physical" and space.low[0] == 0 and space.high[0] > 1 and space.dtype == np.float64:
        return None, []
    if not space.is_bounded() or (space.low[0], space.high[0]) == (usual.low[0], usual.high[0]):
        doubt = f"{name} does not record whether it was trained through PowerAction or another action wrapper"
        return None, [f"{doubt}, and is scored through none: if it was, {HOW}"]
    doubt = f"{name} acts from {space.low[0]:g} to {space.high[0]:g}, and is scored as if through RescaleAction alone"
    rescaled = lambda env: gym.wrappers.RescaleAction(env, space.low, space.high)  # noqa: E731
    return rescaled, [f"{doubt}: if that is not so, {HOW}"]
