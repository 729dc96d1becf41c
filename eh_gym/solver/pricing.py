"""The tables of priced water-filling, from three problems of one dimension each.

1. The queue, with energy for sale at a price γ, gives the water level W(Q; γ), and the mean backlog D(γ) and
   mean power P(γ) that go with it.
2. The battery, spending P(γ) at a cost of D(γ), gives the price as the marginal value of its charge. The
   backlog is energy already owed, so the state is z = E − κ·Q, with κ the joules that one more bit costs. Below
   z = 0 the debt sits in the queue, where it costs its own size.
3. The battery, serving an endless queue, gives the level of greatest throughput: a ceiling for the times when
   the backlog is more than the battery can pay for.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

from eh_gym.model import Scenario
from eh_gym.solver.axis import Axis
from eh_gym.solver.battery import Move, saturated_policy, solve_battery
from eh_gym.solver.blocks import Block, Schedule
from eh_gym.solver.decision import served_bits
from eh_gym.solver.queue import Queue
from eh_gym.solver.scales import Scales

_PRICES, _BACKLOGS, _CHARGES = 32, 28, 32


class Market:
    """The queue's response to every price. A price is known by its position in ``log_prices``."""

    def __init__(self, scales: Scales) -> None:
        queue = Queue(scales, _BACKLOGS, 24, reach=3e3 * scales.burst)
        self.backlog, self.log_prices = queue.axis, np.linspace(*np.log(queue.price_range()), _PRICES)
        policies, start = [], None
        for log_price in self.log_prices:
            policies.append(queue.solve(np.exp(log_price), start))
            start = policies[-1].log_level - 0.7 * (self.log_prices[1] - self.log_prices[0])
            start[-3:] = policies[-1].log_level[-3:]
        self.log_levels = np.array([_before_decision(queue, policy.log_level) for policy in policies])
        powers = np.minimum.accumulate(np.maximum([policy.power for policy in policies], 1e-30))
        self.fine = np.linspace(*self.log_prices[[0, -1]], 16 * _PRICES)
        self._powers = np.minimum.accumulate(np.exp(CubicSpline(self.log_prices, np.log(powers))(self.fine)))
        # At the optimum dD = −γ·dP. Integrating that keeps D and P consistent between the prices solved for.
        middles = np.exp((self.fine[1:] + self.fine[:-1]) / 2)
        self._backlogs = policies[0].backlog - np.append(0, np.cumsum(middles * np.diff(self._powers)))
        self.joules_per_bit = scales.critical_level * scales.link.slot_duration / scales.link.bits_per_nat

    def power(self, log_price: np.ndarray) -> np.ndarray:
        return np.interp(log_price, self.fine, self._powers)

    def mean_backlog(self, log_price: np.ndarray) -> np.ndarray:
        return np.interp(log_price, self.fine, self._backlogs)

    def log_price_for(self, watts: np.ndarray | float) -> np.ndarray:
        return np.interp(watts, self._powers[::-1], self.fine[::-1])

    def position(self, log_price: np.ndarray) -> np.ndarray:
        return np.interp(log_price, self.log_prices, np.arange(_PRICES))


class PricedTables(NamedTuple):
    backlog: Axis
    log_levels: np.ndarray  # ln W by (price, backlog).
    joules_per_bit: float  # κ
    balance: Axis  # Of z.
    prices: Schedule  # Positions among the prices, by (plane, z).
    battery: Axis
    log_ceilings: Schedule  # By (plane, battery).


def _before_decision(queue: Queue, log_level: np.ndarray) -> np.ndarray:
    """Restate levels by the backlog before the slot, so that no equation is left to solve at run time."""
    gains, weights = queue.gains
    powers = np.clip(np.exp(log_level)[:, None] - 1 / np.maximum(queue.link.coding_gap * gains, 1e-150), 0, queue.link.peak_power)
    typical = served_bits(queue.link, powers, gains) @ weights / np.maximum((powers > 0) @ weights, 1e-12)
    return np.interp(queue.nodes, queue.nodes + np.maximum.accumulate(typical), log_level)


def balance_axis(scales: Scales, market: Market, drought_slots: float, size: int = _CHARGES) -> Axis:
    """Return the axis of z, reaching down to the debt that a long drought or burst leaves."""
    burst, drought = (market.joules_per_bit * bits for bits in (scales.burst, drought_slots * scales.slot_bits))
    debt, capacity = 2 * drought + 8 * burst, scales.link.capacity
    return Axis.between(-debt, capacity, size, debt, (capacity + debt) / 8)._replace(fade_low=2.0, fade_high=1.0)


def _block_prices(scales: Scales, market: Market, axis: Axis, block: Block) -> np.ndarray:
    link, z, kappa = scales.link, axis.nodes, market.joules_per_bit
    log_tau = np.log(link.slot_duration)
    noise = kappa * np.sqrt(max(2 * scales.burst * scales.slot_bits - scales.slot_bits**2, 0))

    def gain(watts: float) -> np.ndarray:
        leak = (1 - link.retention) * np.maximum(z, 0)
        return z - leak + (link.charge_efficiency * watts - link.idle_power) * link.slot_duration

    def move(log_worth: np.ndarray, watts: float | None) -> Move:
        log_price = log_worth + log_tau
        to = (z if watts is None else gain(watts)) - market.power(log_price) * link.slot_duration
        cost = market.mean_backlog(log_price) + np.maximum(-z, 0) / kappa
        return Move(to[:, None] + [-noise, noise], np.full(2, 0.5), cost)

    start = market.log_price_for(scales.scenario.net_harvest) - log_tau + 1 - 2 * np.linspace(0, 1, axis.size)
    low, high = market.log_prices[[0, -1]] - log_tau
    return solve_battery(axis, block, gain, move, start.clip(low, high), (low, high))[0] + log_tau


def priced_tables(scenario: Scenario) -> PricedTables:
    """Return the tables for a harvest that comes in blocks."""
    with threadpool_limits(1):
        scales, block = Scales(scenario), Block.of(scenario, 6, 4)
        market = Market(scales)
        balance, battery = balance_axis(scales, market, block.slots), scales.battery_axis(24)
        prices = market.position(_block_prices(scales, market, balance.refined(3), block)[:, ::3])
        ceilings = saturated_policy(scales, battery, block).log_level
    return PricedTables(
        market.backlog,
        market.log_levels,
        market.joules_per_bit,
        balance,
        Schedule.of(prices, block, scenario),
        battery,
        Schedule.of(ceilings, block, scenario),
    )
