"""Stable-Baselines3 policies as agents. Importing this module loads torch."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor
from torch import nn

from eh_gym.agents.base import Agent
from eh_gym.agents.network import SHAPES, Network
from eh_gym.agents.trained import Trained
from eh_gym.envs.units import State, Units
from eh_gym.model import Scenario
from eh_gym.support.errors import InputError

_CENTRE, _STRETCH = 0.5, 3.0


class Centred(BaseFeaturesExtractor):
    """A fixed shift and stretch that centres observations. Saved models refer to it by this path."""

    def __init__(self, observation_space: Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - _CENTRE) * _STRETCH


def network_of(policy: Any, actions: str) -> Network | None:
    """Return a policy's deterministic actor as arrays, or None if it is not a plain perceptron."""
    actor = getattr(policy, "actor", None)
    if actor is not None:
        extractor, squashed = actor.features_extractor, True
        modules = [*actor.latent_pi, actor.mu] if hasattr(actor, "latent_pi") else list(actor.mu)[:-1]
    elif hasattr(policy, "mlp_extractor") and not hasattr(policy, "lstm_actor"):
        extractor, squashed = policy.pi_features_extractor, policy.squash_output
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        return None
    linear, between = modules[::2], {type(module) for module in modules[1::2]}
    plain = all(type(module) is nn.Linear for module in linear) and between in (set(), {nn.Tanh}, {nn.ReLU})
    if not plain or type(extractor) not in (FlattenExtractor, Centred):
        return None
    weights = [layer.weight.detach().cpu().numpy().T.copy() for layer in linear]
    biases = [layer.bias.detach().cpu().numpy().copy() for layer in linear]
    if isinstance(extractor, Centred):
        weights[0] *= _STRETCH
        biases[0] -= _CENTRE * weights[0].sum(axis=0)
    try:
        return Network(tuple(weights), tuple(biases), "relu" if nn.ReLU in between else "tanh", squashed, actions)
    except ValueError as error:
        raise InputError(f"the model cannot be used: {error}") from error


class _Predicting(Agent):
    """Any other policy, asked through its own ``predict`` in every slot."""

    def __init__(self, scenario: Scenario, policy: Any, name: str) -> None:
        super().__init__(scenario)
        self.name, self._policy = name, policy
        self._units = Units.of(scenario, "physical" if policy.observation_space.dtype == np.float64 else "scaled")

    def power(self, state: State) -> np.ndarray:
        return self._units.watts(self._policy.predict(self._units.observation(state), deterministic=True)[0])


def from_policy(scenario: Scenario, policy: Any, name: str) -> Agent:
    shapes = (policy.observation_space.shape, policy.action_space.shape)
    actions = next((kind for kind, (seen, done) in SHAPES.items() if shapes == ((seen,), (done,))), None)
    network = network_of(policy, actions) if actions and policy.observation_space.dtype == np.float32 else None
    if network is not None:
        return Trained(scenario, network, name)
    if actions != "plain":
        raise InputError(f"{name} has observations and actions shaped {shapes}, not those of EnergyHarvest-v0")
    return _Predicting(scenario, policy, name)


def from_zip(scenario: Scenario, path: Path) -> Agent:
    """Load a model saved by any SB3 algorithm. This unpickles the file, so it must be one that you trust."""
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it holds no settings"
        kind, options = data["policy_class"], dict(data["policy_kwargs"])
        if "use_sde" in inspect.signature(kind).parameters:
            options["use_sde"] = data.get("use_sde", False)
        policy = kind(data["observation_space"], data["action_space"], lambda _: 0.0, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"cannot load {path} as a Stable-Baselines3 model: {error}") from error
    return from_policy(scenario, policy, path.stem)
