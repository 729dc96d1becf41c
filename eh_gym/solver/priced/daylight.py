"""Prices for a recorded harvest.

Knowing the future, the best price stays level until the battery fills or a debt builds up, so one backward pass
through the hours gives it for every charge. That is the *clairvoyant* reference. Not knowing the future, a joule
is worth the mean of what it will turn out to be worth: the mean of those prices over the recorded days that had
a like harvest and a like charge at the same hour.
"""

import numpy as np

from eh_gym.model import Scenario
from eh_gym.model.dynamics import net_inflow
from eh_gym.model.recording import DAY_S
from eh_gym.model.source import RecordedSource
from eh_gym.solver.grids.axis import Axis
from eh_gym.solver.grids.blocks import Schedule
from eh_gym.solver.grids.scales import Scales
from eh_gym.solver.priced.tables import CHARGES, PricedTables, balance_axis, positions, priced_tables, tables_without_s
from eh_gym.solver.queueing.demand import DemandCurve, demand_curve

HOURS, _HOUR_S = 24, 3600.0
_SKIES = 5  # Harvest levels that the agent tells apart.
# These were set by hand, for the solar preset.
_ROUNDS = 2  # Times that the days are weighed again by their charges.
_NEARNESS = 20.0  # Charges a twentieth of the capacity apart count 1/e as much,
_LIKENESS = 3.0  # and so do harvests a third of a level apart.
_RESERVE_DEVIATIONS = 3  # The reserve is so many standard deviations of a night's spending,
_RESERVES_IN_BATTERY = 10  # but no more than this part of the capacity.


def _hindsight(scales: Scales, demand: DemandCurve, axis: Axis, watts: np.ndarray) -> np.ndarray:
    """Return ln γ by (hour, balance), by the endogenous grid method."""
    link, z = scales.link, axis.nodes
    slots = _HOUR_S / link.slot_duration
    # The pass is a fluid, and would reach dawn with nothing. Real traffic is uneven, so debt starts at a reserve.
    night_bits = np.sqrt(2 * scales.burst * scales.slot_bits * slots * HOURS / 2)
    reserve = min(_RESERVE_DEVIATIONS * scales.joules_per_bit * night_bits, link.capacity / _RESERVES_IN_BATTERY)
    interest = _HOUR_S * scales.debt_cost * np.clip(0.5 - (z - reserve) / np.gradient(z), 0, 1)
    kept = np.where(z > 0, link.retention**slots, 1.0)
    income = net_inflow(link, watts) * _HOUR_S
    highest = np.exp(demand.log_prices[-1])
    later = np.full(len(z), demand.log_price_for(scales.scenario.net_harvest))
    out = np.empty((len(watts), axis.size))
    for hour in range(len(watts) + 30 * HOURS - 1, -1, -1):  # The first 30 days only settle the wrap-around.
        index = hour % len(watts)
        now = np.log(np.minimum(np.exp(later) * kept + interest, highest))
        start = (z + demand.power(now) * _HOUR_S - income[index]) / kept
        spilling = demand.log_price_for((z * kept + income[index] - z[-1]) / _HOUR_S)
        earlier = np.where(z > start[-1], np.minimum(spilling, now[-1]), np.interp(z, start, now))
        out[index], later = (earlier + later) / 2, earlier
    return out


def _course(scales: Scales, demand: DemandCurve, axis: Axis, log_prices: np.ndarray, watts: np.ndarray) -> np.ndarray:
    """Return the mean charge in each hour under prices given by (hour, balance), with spending as a fluid."""
    link, z = scales.link, axis.nodes
    income = net_inflow(link, watts) * _HOUR_S
    kept = link.retention ** (_HOUR_S / link.slot_duration)
    after = (z * kept + income[:, None] - demand.power(log_prices) * _HOUR_S).clip(0, link.capacity)
    charges = [link.capacity / 2]
    for row in after:
        charges.append(float(np.interp(charges[-1], z, row)))
    return np.convolve(charges, [0.5, 0.5], "valid")


def _without_hindsight(
    scales: Scales, demand: DemandCurve, axis: Axis, hindsight: np.ndarray, watts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ln of the mean price by (harvest level, hour, balance), and the levels.

    A low battery is itself a sign of a dark season. So the days count by how near their charge came to each
    node, under the prices of the round before.
    """
    days, capacity = watts.reshape(-1, HOURS), scales.link.capacity
    levels = np.linspace(0, np.quantile(watts, 0.99) or watts.max(), _SKIES)
    distance = np.abs(days[None] - levels[:, None, None]) / levels[1]
    alike = np.exp(-_LIKENESS * (distance - distance.min(axis=1, keepdims=True))) + 1e-9
    prices = np.exp(hindsight).reshape(len(days), HOURS, -1)
    near = np.ones_like(prices)
    for remaining in range(_ROUNDS, -1, -1):
        table = np.log(np.einsum("ldh,dhz->lhz", alike, near * prices) / np.einsum("ldh,dhz->lhz", alike, near))
        table = np.maximum.accumulate(table[..., ::-1], axis=-1)[..., ::-1]
        if remaining:
            used = table[distance.argmin(axis=0), np.arange(HOURS)].reshape(len(watts), -1)
            charges = _course(scales, demand, axis, used, watts).reshape(days.shape)
            near = np.exp(-_NEARNESS * np.abs(axis.nodes.clip(0) - charges[..., None]) / capacity)
    return table, levels


@priced_tables.of(RecordedSource)
def _causal_tables(scenario: Scenario) -> PricedTables:
    return daylight_tables(scenario)


def daylight_tables(scenario: Scenario, clairvoyant: bool = False) -> PricedTables:
    """Return the tables for a recorded harvest. Unless ``clairvoyant``, they never see the test weeks."""
    known = scenario if clairvoyant else scenario.for_training()
    recording, scales = known.recorded(), Scales(known)
    demand, watts = demand_curve(scales), recording.by_period(HOURS)
    balance = balance_axis(scales, DAY_S / scenario.slot_duration / 4)
    log_prices, levels = _hindsight(scales, demand, balance, watts), np.zeros(1)
    if not clairvoyant:
        log_prices, levels = _without_hindsight(scales, demand, balance, log_prices, watts)
    capacity = scenario.usable_capacity
    battery = Axis.between(0, capacity, CHARGES, capacity / 20, capacity / 4)
    prices = positions(demand, log_prices.reshape(-1, balance.size), balance, battery)
    return tables_without_s(scales, demand, battery, Schedule(np.vstack([prices[:1], prices]), levels, -1.0))
