"""The paper's multi-level water-filling, with the level set by a price on energy (``eh_gym.solver.pricing``).

    W = min(level(Q, price(E))·max(1, S(E)/S̄), S(E)·√(1 + E/(κ·Q)))
    p = min((W − 1/(ζ·g))⁺, the power that empties the queue, E/τ)

The price and the saturated level S also depend on the last harvest and on the phase. S̄ is the level that spends
the mean harvest. With a battery of many packets' energy, W is just level(Q, price(E)).
"""

from typing import NamedTuple

import numpy as np

from eh_gym.agents.base import CompiledAgent
from eh_gym.envs.units import State
from eh_gym.model import Scenario
from eh_gym.model.dynamics import Link, fill_without_waste
from eh_gym.model.rollout import Seen, control_law
from eh_gym.solver.axis import Axis, locate
from eh_gym.solver.blocks import Planes, plane_of
from eh_gym.solver.daylight import HOURS, daylight_tables
from eh_gym.solver.decision import blend
from eh_gym.solver.pricing import PricedTables, priced_tables
from eh_gym.support.errors import InputError
from eh_gym.support.jit import inline
from eh_gym.support.simd import clip, exp, greater, lesser, log


class Curves(NamedTuple):
    """A function of the battery, with a table for each plane."""

    planes: Planes
    values: np.ndarray


class PricedLevel(NamedTuple):
    joules_per_bit: float
    log_mean_level: float
    battery: Axis
    price: Curves
    log_saturated: Curves
    backlog: Axis
    log_levels: np.ndarray  # Flattened from (price, backlog).
    top_price: float


@inline
def _read(curves: Curves, battery: Axis, seen: Seen) -> float:
    cell, share = locate(battery, seen.battery)
    plane = plane_of(curves.planes, seen.harvest, seen.clock)
    return blend(curves.values, np.uint32(plane * np.uint32(battery.size) + cell), share)


@control_law(PricedLevel)
def _priced_level(law: PricedLevel, link: Link, seen: Seen) -> float:
    price, saturated = _read(law.price, law.battery, seen), _read(law.log_saturated, law.battery, seen)
    row, width = np.floor(clip(price, 0.0, law.top_price - 0.5)), np.uint32(law.backlog.size)
    column, across = locate(law.backlog, seen.backlog)
    index = np.uint32(np.uint32(row) * width + column)
    cheaper, dearer = (blend(law.log_levels, index, across), blend(law.log_levels, np.uint32(index + width), across))
    priced = cheaper + (price - row) * (dearer - cheaper) + greater(saturated - law.log_mean_level, 0.0)
    affordable = saturated + 0.5 * log(1.0 + seen.battery / (law.joules_per_bit * seen.backlog + 1e-100))
    return fill_without_waste(link, exp(lesser(priced, affordable)), seen.gain, seen.backlog)


def _law(tables: PricedTables, scenario: Scenario) -> PricedLevel:
    return PricedLevel(
        tables.joules_per_bit,
        tables.log_mean_level,
        tables.battery,
        Curves(*tables.prices.spread(scenario)),
        Curves(*tables.log_saturated.spread(scenario)),
        tables.backlog,
        tables.log_levels.astype(np.float32).ravel(),
        len(tables.log_levels) - 1.0,
    )


class PricedWaterFilling(CompiledAgent):
    """Built from the scenario's parameters alone, and for a recorded harvest from its past days."""

    name = "priced-water-filling"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.tables = priced_tables(scenario) if scenario.harvest_file is None else daylight_tables(scenario)
        self.law = _law(self.tables, scenario)


class Clairvoyant(CompiledAgent):
    """Priced water-filling that knows a recording's whole future harvest. A yardstick, not a controller."""

    name = "clairvoyant"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if scenario.harvest_file is None:
            raise InputError("clairvoyant needs a harvest_file whose future it can know: compare with optimal")
        law = _law(daylight_tables(scenario, clairvoyant=True), scenario)
        by_hour = law.price.planes._replace(stages_per_turn=float(HOURS), wraps=False)
        self.law = law._replace(price=law.price._replace(planes=by_hour))

    def power(self, state: State) -> np.ndarray:
        raise InputError("clairvoyant needs the date, which no state shows: it runs in evaluate and benchmark only")
