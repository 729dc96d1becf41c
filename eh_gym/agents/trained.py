"""Runs a trained network inside the compiled evaluator."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eh_gym.agents.base import CompiledAgent
from eh_gym.agents.network import Network
from eh_gym.envs.curve import SLOW, curve_power
from eh_gym.envs.units import Units, observe, to_watts
from eh_gym.model import Scenario
from eh_gym.model.dynamics import Link, emptying_power
from eh_gym.model.rollout import Lanes, batch_law
from eh_gym.support.errors import warn
from eh_gym.support.jit import inline
from eh_gym.support.simd import exp, fma, lesser

# A water-level policy's inputs drift slowly. Rounded to this many steps for each unit, they seldom change, and
# the network need only run when they do.
INPUT_STEPS = (256.0, 256.0, 64.0)
_FIRST_SLOW = SLOW.start


class Layers(NamedTuple):
    numbers: np.ndarray  # Each layer's biases, then its weights by input.
    widths: np.ndarray
    relu: bool
    squashed: bool
    signal: np.ndarray  # Working memory: one layer's input, and its output.
    result: np.ndarray


class LearnedPower(NamedTuple):
    units: Units
    layers: Layers
    thrifty: bool  # Whether the power stops at what empties the queue.


class LearnedCurve(NamedTuple):
    units: Units
    layers: Layers
    wanted: np.ndarray  # Working memory, by lane: a code for the rounded inputs,
    known: np.ndarray  # the code that the network last ran on,
    height: np.ndarray  # and what it gave.
    steepness: np.ndarray


@inline
def _forward(layers: Layers) -> None:
    """Turn the inputs at the start of ``layers.signal`` into outputs in the same place."""
    signal, result, at = layers.signal, layers.result, 0
    for layer in range(len(layers.widths) - 1):
        inputs, outputs = layers.widths[layer], layers.widths[layer + 1]
        biases = layers.numbers[at : at + outputs]
        for j in range(outputs):
            result[j] = biases[j]
        for i in range(inputs):
            at += outputs
            x, weights = signal[i], layers.numbers[at : at + outputs]
            for j in range(outputs):
                result[j] = fma(x, weights[j], result[j])
        at += outputs
        last = layer == len(layers.widths) - 2
        if layers.squashed if last else not layers.relu:
            for j in range(outputs):
                signal[j] = 1.0 - 2.0 / (exp(2.0 * result[j]) + 1.0)
        else:
            for j in range(outputs):
                signal[j] = result[j] if last or result[j] > 0 else 0.0


@batch_law(LearnedPower)
def _learned_power(law: LearnedPower, link: Link, gain: Any, clock: Any, lanes: Lanes, asked: Any) -> None:
    for i in range(len(asked)):
        seen = observe(law.units, gain[i], lanes.backlog[i], lanes.battery[i], lanes.harvest[i], clock[i])
        for k in range(len(seen)):
            law.layers.signal[k] = seen[k]
        _forward(law.layers)
        watts = to_watts(law.units, float(law.layers.signal[0]))
        asked[i] = lesser(watts, emptying_power(link, gain[i], lanes.backlog[i])) if law.thrifty else watts


@inline
def _rounded_inputs(units: Units, lanes: Lanes, clock: np.ndarray, i: int) -> tuple[float, float, float]:
    battery, harvest, phase = observe(units, 0.0, 0.0, lanes.battery[i], lanes.harvest[i], clock[i])[_FIRST_SLOW:]
    return (np.floor(battery * INPUT_STEPS[0]), np.floor(harvest * INPUT_STEPS[1]), np.floor(phase * INPUT_STEPS[2]))


@batch_law(LearnedCurve)
def _learned_curve(law: LearnedCurve, link: Link, gain: Any, clock: Any, lanes: Lanes, asked: Any) -> None:
    for i in range(len(asked)):
        battery, harvest, phase = _rounded_inputs(law.units, lanes, clock, i)
        law.wanted[i] = (harvest * 1024.0 + battery) * 1024.0 + phase
    for i in range(len(asked)):
        if law.wanted[i] != law.known[i]:
            rounded = _rounded_inputs(law.units, lanes, clock, i)
            for k in range(len(rounded)):
                law.layers.signal[k] = (rounded[k] + 0.5) / INPUT_STEPS[k]
            _forward(law.layers)
            law.known[i], law.height[i], law.steepness[i] = (law.wanted[i], law.layers.signal[0], law.layers.signal[1])
    for i in range(len(asked)):
        asked[i] = curve_power(link, law.units, law.height[i], law.steepness[i], gain[i], lanes.backlog[i])


class Trained(CompiledAgent):
    """A learned policy, with its actions taken at their most likely value."""

    def __init__(self, scenario: Scenario, network: Network, name: str = "trained") -> None:
        super().__init__(scenario)
        self.network, self.name = network, name
        parts = [np.append(bias, weight) for weight, bias in zip(network.weights, network.biases, strict=True)]
        self.numbers = np.concatenate(parts).astype(np.float32)
        self.widths = np.array([len(network.weights[0]), *map(len, network.biases)])

    @classmethod
    def load(cls, scenario: Scenario, folder: Path) -> "Trained":
        network, then = Network.load(folder)
        now, name = scenario.to_dict(), folder.resolve().name
        changed = [
            key for key in now | then if then.get(key) != now.get(key) and key not in ("initial_charge", "weeks")
        ]
        if changed:
            differences = ", ".join(f"{key} was {then.get(key)}" for key in changed[:3])
            warn(f"agent {name!r} was trained on another scenario ({differences}), and may do badly on this one")
        return cls(scenario, network, name)

    def law_for(self, lanes: int) -> LearnedCurve | LearnedPower:
        network, units = self.network, Units.of(self.scenario)
        signal, result = (np.zeros(self.widths.max(), np.float32) for _ in range(2))
        layers = Layers(self.numbers, self.widths, network.activation == "relu", bool(network.squashed), signal, result)
        if network.actions == "water-level":
            return LearnedCurve(units, layers, *np.full((4, lanes), np.nan))
        return LearnedPower(units, layers, network.actions == "power")
