"""Laws for the channel's power gain g = |h|². The built-in ones have mean 1."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from eh_gym.model.kind import AnyScenario
from eh_gym.model.law import Distribution, Law, condense
from eh_gym.model.stream import Stream, exponential, uniform
from eh_gym.support.jit import kernel, wide_kernel
from eh_gym.support.simd import log


class Fading(Law):
    """A law whose ``fill`` writes power gains."""

    _derived: ClassVar[tuple[str, ...]] = ("quadrature", "survival")

    def quadrature(self, scenario: AnyScenario, points: int) -> Distribution:
        """Return about ``points`` gains and weights for averaging over the channel."""
        return condense(self.distribution(scenario), points)

    def survival(self, scenario: AnyScenario, least: np.ndarray) -> np.ndarray:
        """Return the chance that the gain is at least each of ``least``."""
        gains, weights = self.distribution(scenario)
        return (np.asarray(gains) >= least[:, None]) @ np.asarray(weights, float)


class NoFading(Fading):
    """The gain is always 1."""

    kind: ClassVar[str] = "none"
    iid: ClassVar[bool] = True

    def fill(self, out: np.ndarray, stream: Stream, scenario: AnyScenario) -> None:
        out.fill(1.0)

    def distribution(self, scenario: AnyScenario) -> Distribution:
        return Distribution(np.ones(1), np.ones(1))


class _RiceMarginal:
    """Quadrature for a gain whose long-run law is Rician: Gauss-Legendre nodes through its quantiles."""

    def quadrature(self, scenario: AnyScenario, points: int) -> Distribution:
        from scipy import special

        k = getattr(self, "k_factor", 0.0)
        nodes, weights = special.roots_legendre(points)
        share = (nodes + 1) / 2
        gains = special.chndtrix(share, 2, 2 * k) / (2 * k + 2) if k else -np.log1p(-share)
        return Distribution(gains, weights / 2)

    def distribution(self, scenario: AnyScenario) -> Distribution:
        return _RiceMarginal.quadrature(self, scenario, 512)

    def survival(self, scenario: AnyScenario, least: np.ndarray) -> np.ndarray:
        from scipy import special

        k = getattr(self, "k_factor", 0.0)
        return 1 - special.chndtr(np.minimum(least, 1e3) * (2 * k + 2), 2, 2 * k) if k else np.exp(-least)


class RayleighFading(_RiceMarginal, Fading):
    """The paper's channel: h ~ CN(0, 1), drawn afresh in each slot."""

    kind: ClassVar[str] = "rayleigh"
    iid: ClassVar[bool] = True

    def fill(self, out: np.ndarray, stream: Stream, scenario: AnyScenario) -> None:
        _fill_rayleigh(out, stream.keys, stream.slot)


class RicianFading(_RiceMarginal, Fading):
    """A fixed line-of-sight path plus scatter that is drawn afresh in each slot."""

    kind: ClassVar[str] = "rician"
    iid: ClassVar[bool] = True

    k_factor: float = Field(default=3.0, ge=0, le=1e6)
    """Line-of-sight power over scattered power."""

    def fill(self, out: np.ndarray, stream: Stream, scenario: AnyScenario) -> None:
        _fill_gauss_markov(out, stream.keys, stream.slot, np.zeros(out.shape[1], complex), self.k_factor, 0.0)


class CorrelatedFading(_RiceMarginal, Fading):
    """Scatter that follows z' = ρ·z + √(1 − ρ²)·CN(0, 1), with an optional line-of-sight path."""

    kind: ClassVar[str] = "correlated"

    correlation: float = Field(default=0.9, ge=0, lt=1)
    """ρ, between one slot's scatter and the next."""
    k_factor: float = Field(default=0.0, ge=0, le=1e6)
    """Line-of-sight power over scattered power."""

    def fill(self, out: np.ndarray, stream: Stream, scenario: AnyScenario) -> None:
        scatter = stream.memory.setdefault("scatter", np.zeros(out.shape[1], complex))
        _fill_gauss_markov(out, stream.keys, stream.slot, scatter, self.k_factor, self.correlation)


@wide_kernel
def _fill_rayleigh(out: np.ndarray, keys: np.ndarray, first: int) -> None:
    for row in range(len(out)):
        for lane in range(len(keys)):
            out[row, lane] = uniform(keys[lane], first + row)
        for lane in range(len(keys)):  # Two short loops are quicker than one.
            out[row, lane] = -log(out[row, lane])


@kernel
def _fill_gauss_markov(
    out: np.ndarray, keys: np.ndarray, first: int, scatter: np.ndarray, k_factor: float, correlation: float
) -> None:
    for row in range(len(out)):
        slot = first + row
        kept = correlation if slot else 0.0  # Slot 0 comes from the long-run law.
        for lane in range(len(keys)):
            radius = math.sqrt((1 - kept * kept) * exponential(keys[lane], 2 * slot))
            angle = 2 * math.pi * uniform(keys[lane], 2 * slot + 1)
            scatter[lane] = kept * scatter[lane] + complex(radius * math.cos(angle), radius * math.sin(angle))
            h = scatter[lane] + math.sqrt(k_factor)
            out[row, lane] = (h.real * h.real + h.imag * h.imag) / (k_factor + 1)
