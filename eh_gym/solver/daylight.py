"""Prices for a recorded harvest.

Knowing the future, the best price stays level until the battery fills or a debt builds up, so one backward pass
through the hours gives it for every charge. That is the *clairvoyant* reference. Not knowing the future, a joule
is worth the mean of what it will turn out to be worth: the mean of those prices over the recorded days that had
a like harvest at the same hour.
"""

import numpy as np

from eh_gym.model import Scenario
from eh_gym.model.recording import DAY_S, Recording
from eh_gym.solver.axis import Axis
from eh_gym.solver.blocks import Schedule
from eh_gym.solver.pricing import CHARGES, Market, PricedTables, balance_axis
from eh_gym.solver.scales import Scales

HOURS, _HOUR_S = 24, 3600.0
_SKIES = 5  # Harvest levels that the agent tells apart.


def _hourly(recording: Recording) -> np.ndarray:
    """Return mean watts in each hour of the clock, from the midnight before the start. The record wraps."""
    start, duration = recording.start_day * DAY_S, recording.duration_s
    edges = np.arange(max(np.ceil((start + duration) / DAY_S - 1e-9), 1) * HOURS + 1) * _HOUR_S - start
    energy = np.append(0, np.cumsum(recording.watts)) * recording.step_s
    rounds, within = np.divmod(edges, duration)
    return np.diff(rounds * energy[-1] + np.interp(within / recording.step_s, np.arange(len(energy)), energy)) / _HOUR_S


def _hindsight(scales: Scales, market: Market, axis: Axis, watts: np.ndarray) -> np.ndarray:
    """Return ln γ by (hour, balance), by the endogenous grid method."""
    link, z = scales.link, axis.nodes
    slots = _HOUR_S / link.slot_duration
    interest = _HOUR_S / market.joules_per_bit * np.clip(0.5 - z / np.gradient(z), 0, 1)  # An hour's cost of debt.
    kept = np.where(z > 0, link.retention**slots, 1.0)
    income = (link.charge_efficiency * watts - link.idle_power) * _HOUR_S
    highest = np.exp(market.log_prices[-1])
    later = np.full(len(z), market.log_price_for(scales.scenario.net_harvest))
    out = np.empty((len(watts), axis.size))
    for hour in range(len(watts) + 30 * HOURS - 1, -1, -1):  # The first 30 days only settle the wrap-around.
        index = hour % len(watts)
        now = np.log(np.minimum(np.exp(later) * kept + interest, highest))
        start = (z + market.power(now) * _HOUR_S - income[index]) / kept
        spilling = market.log_price_for((z * kept + income[index] - z[-1]) / _HOUR_S)
        earlier = np.where(z > start[-1], np.minimum(spilling, now[-1]), np.interp(z, start, now))
        out[index], later = (earlier + later) / 2, earlier
    return out


def _by_hour_and_sky(log_prices: np.ndarray, watts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ln of the mean price by (harvest level, hour, balance), and the levels."""
    days = watts.reshape(-1, HOURS)
    levels = np.linspace(0, np.quantile(watts, 0.99) or watts.max(), _SKIES)
    distance = np.abs(days[None] - levels[:, None, None]) / levels[1]
    weights = np.exp(-3 * (distance - distance.min(axis=1, keepdims=True))) + 1e-9
    total = np.einsum("ldh,dhz->lhz", weights, np.exp(log_prices).reshape(len(days), HOURS, -1))
    return np.log(total / weights.sum(axis=1)[..., None]), levels


def daylight_tables(scenario: Scenario, clairvoyant: bool = False) -> PricedTables:
    """Return the tables for a recorded harvest. Unless ``clairvoyant``, they never see the test weeks."""
    known = scenario if clairvoyant else scenario.for_training()
    recording, scales = known.recording(), Scales(known)
    assert recording is not None
    market, watts = Market(scales), _hourly(recording)
    balance = balance_axis(scales, market, DAY_S / scenario.slot_duration / 4)
    log_prices, levels = _hindsight(scales, market, balance, watts), np.zeros(1)
    if not clairvoyant:
        log_prices, levels = _by_hour_and_sky(log_prices, watts)
    capacity = scenario.battery_capacity
    battery = Axis.between(0, capacity, CHARGES, capacity / 20, capacity / 4)
    planes = market.positions(log_prices.reshape(-1, balance.size), balance, battery)
    # After an outage, the least level that carries the traffic stands in for the one of greatest throughput.
    saturated = Schedule(np.full((2, CHARGES), np.log(scales.critical_level)), np.zeros(1), -1.0)
    return market.tables(scales, battery, Schedule(np.vstack([planes[:1], planes]), levels, -1.0), saturated)
