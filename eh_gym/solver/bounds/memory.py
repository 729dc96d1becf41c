"""A lower bound on the mean delay where fading or traffic has memory.

It is the bound of ``delay`` for an agent that is told every hidden state: the least mean of Q + γ·p, less γ times the
mean harvest. The chains are cut into cells, so it is solved with fewer and with more, and lowered by the difference.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from eh_gym.model import PacketRadio, Scenario
from eh_gym.model.variants import by_part
from eh_gym.solver.grids.scales import Scales
from eh_gym.solver.memory import arrivals, gains
from eh_gym.solver.memory.joint import Memory, Sizes
from eh_gym.solver.queueing.ideal import Queue
from eh_gym.solver.queueing.layered import LayeredQueue
from eh_gym.solver.queueing.packets import PacketQueue
from eh_gym.theory.capacity import usable_power

_ROUGH, _FINE = Sizes(16, 12, 8, 6), Sizes(32, 24, 14, 8)
_POINTS, _BACKLOGS = 128, 32
_MARGIN = 0.01  # For the backlog's grid, and for chance in the sample that the gain's chain is counted from.
_TRIES = 12


def revealed(scenario: Scenario, sizes: Sizes) -> Memory | None:
    cells, silences = sizes.for_scenario(gains.told(scenario))
    fading, traffic = gains.revealed_chain(scenario, cells, _POINTS), arrivals.revealed_chain(scenario, silences)
    return Memory(fading, traffic) if fading and traffic else None


def bound_with_memory(scenario: Scenario) -> float:
    """Return seconds. It is one slot, if a law has memory and states no chain."""
    rough, fine = revealed(scenario, _ROUGH), revealed(scenario, _FINE)
    if rough is None or fine is None:
        return scenario.slot_duration
    scales = Scales(gains.told(scenario))
    queue, budget = _queue(scales, fine.layers), usable_power(scenario)
    low, high = np.log(queue.price_range())
    first, price = _best_price(_dual(queue, rough, budget), (low + high) / 2, (low, high), _TRIES)
    second, _ = _best_price(_dual(queue, fine, budget), price, (low, high), 1)
    return (1 - _MARGIN) * scales.score(second - abs(second - first))


@by_part
def _queue(scales: Scales, layers: int) -> Any:
    return Queue(scales, _BACKLOGS + 16 * (layers < 40), 24, reach=3e3 * scales.burst)


_queue.of(PacketRadio)(lambda scales, layers: PacketQueue(scales, 41, 40, free_past_top=True))


def _dual(queue: Any, memory: Memory, budget: float) -> Callable[[float], tuple[float, float]]:
    """Return a function from a price's logarithm to the bound that it gives, and to the power that it overspends."""
    layered = LayeredQueue(queue, memory)

    def at(log_price: float) -> tuple[float, float]:
        price = np.exp(log_price)
        found = layered.solve(price, queue.solve(price)[0])
        return found.cost + price * (found.power - budget), found.power - budget

    return at


def _best_price(
    dual: Callable[[float], tuple[float, float]], start: float, limits: tuple[float, float], tries: int
) -> tuple[float, float]:
    """Bisect toward the price that spends the budget. Every price gives a bound, so the best one met is kept."""
    (low, high), price, found = limits, start, []
    for _ in range(tries):
        bound, excess = dual(price)
        found.append((bound, price))
        low, high = (price, high) if excess > 0 else (low, price)
        price = (low + high) / 2
    return max(found)
