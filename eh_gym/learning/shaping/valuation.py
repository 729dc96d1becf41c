"""What a queued packet and a stored joule are worth, learned from the slots that were played.

Time is in slots, backlog in mean packets, and power in mean harvests. Nothing here knows the rate formula.

**The queue** is valued in ``eh_gym.learning.shaping.queue_value``, for each price γ of energy.

**The battery.** Its charge is a diffusion, of variance σ² a slot. Spending P buys a mean backlog of about A/(P − P₀),
so at the price γ₀ that spends the harvest, the margin m = P − P₀ is the mean backlog over γ₀, and at any other price
P = P₀ + m/v with v = √(γ/γ₀). The Bellman equation of that diffusion gives the price's fall as the charge E rises:

    d(v²)/dE = −(2m/σ²)·(δ + (1 − v)²)

where δ is such that the price runs from that of a debt, when empty, to 0 when full. γ₀ is found by dual ascent.
A battery too small for a diffusion is priced in ``eh_gym.learning.shaping.drought_price``.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from eh_gym.learning.shaping.drought_price import Demand, DroughtPrice
from eh_gym.learning.shaping.queue_value import CHEAPEST, DEAREST, QueueValue

_LOG_RATIOS = np.linspace(-6.0, 7.0, 261)  # ln(γ/γ₀)
_FIRST_UPDATES = 16
# It caps the price. A smaller margin shapes the price so that nearly every charge is dear, the long queues that follow
# look like a need for a dearer one still, and near capacity it never comes down.
_LEAST_MARGIN = 0.2
_CAUTION = 1.7  # On the variance. Whole blocks empty a battery more abruptly than a diffusion does.
_AHEAD = 0.25  # Of a block: the present harvest lasts half a block more on average, and counts for half of that.
_SMALL = 24.0  # A battery is small if it holds under this many times the variance that a slot's harvest gives it.
# The parts that are urgent: of the usual backlog, and of the packets that the charge pays for.
_USUAL, _PAID = 0.1, 0.22


class Slots(NamedTuple):
    """Played slots, in any order."""

    backlog: np.ndarray
    left: np.ndarray  # The backlog after sending, and before new arrivals.
    arrived: np.ndarray
    power: np.ndarray
    log_ratio: np.ndarray  # ln(γ/γ₀)
    harvest: np.ndarray
    last_harvest: np.ndarray
    inflow: np.ndarray  # What the slot added to the battery, before spending and overflow.
    turn: np.ndarray  # The share of a block that the slot took.
    new_block: np.ndarray  # Whether it began a block that followed another.


class Valuation:
    """The two values, as they stand. It is plain data, and can be pickled with a learner.

    Args:
        capacity: the battery's, in slots of mean harvest.
        steepness: None learns the price's shape. A number k fixes it at γ = γ₀·exp(k·(0.65 − share of charge)).
    """

    # Set on the class, so that checkpoints without them load.
    _drought: DroughtPrice | None = None
    _savings = np.zeros(2)

    def __init__(self, capacity: float, steepness: float | None = None) -> None:
        self.capacity, self._steepness = capacity, steepness
        self.price, self.updates = 1.0, 0  # γ₀, in packets for each mean harvest of power.
        self._backlog, self._block, self._per_packet = 1.0, 1.0, 0.0
        self.queue, self.service = QueueValue(), 0.0  # The packets that a slot serves, when it serves any.
        self._sums: dict[str, float] = {}
        self._shares = np.array([0.0, 1.0])
        self._curve = (2.0 if steepness is None else steepness) * (0.65 - self._shares)

    def log_ratio(self, share: np.ndarray, backlog: np.ndarray, harvest: np.ndarray) -> np.ndarray:
        """Return ln(γ/γ₀). The charge counts with part of what its block will add or take, less what the queue owes."""
        if self._drought is not None:
            return self._drought.at(share - self._per_packet * backlog / self.capacity, harvest)
        if self._steepness is None:
            coming = _AHEAD * (self._block - 1) * (harvest - 1)
            share = share + (coming - self._per_packet * backlog) / self.capacity
        return np.interp(share, self._shares, self._curve)

    def urgent(self, share: np.ndarray, backlog: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
        """Return the backlog to value: in a small battery, no more than the charge can hurry.

        V takes it that energy can always be had at the price. Hurrying the rest would pin the battery at empty, where
        power no longer follows the channel.
        """
        if self._drought is None:
            return backlog
        paid = share / (1.001 - share) * self.capacity / self._per_packet
        return np.minimum(backlog, _USUAL * self._backlog * np.exp(0.5 * log_ratio) + _PAID * paid)

    def _mean(self, name: str, per: str = "slots") -> float:
        return self._sums[name] / max(self._sums[per], 1e-30)

    def update(self, slots: Slots) -> None:
        self._count(slots)
        self.queue.count_arrivals(slots.arrived)
        self.queue.count_service(slots.backlog, slots.left, slots.power, slots.log_ratio)
        if not self._sums["arrived"]:
            return
        self.updates += 1
        self._move_price(slots)
        self.queue.refit(self.price, self._mean("arrived"))
        if self._steepness is None and self.updates % 4 == 0:
            if self.capacity < _SMALL * self._weather:
                self._plan_price(slots)
            else:
                self._drought = None
                self._shape_price()

    def _count(self, slots: Slots) -> None:
        surplus, turned = slots.harvest - 1, slots.new_block
        sums = {
            "slots": np.ones_like(surplus),
            "arrived": slots.arrived,
            "arrived²": slots.arrived**2,
            "harvest": slots.harvest,
            "inflow": slots.inflow,
            "surplus²": surplus**2,
            "turn²": turned * (surplus**2 + 1e-9),
            "turn": turned * surplus * (slots.last_harvest - 1),
        }
        self._sums = {name: self._sums.get(name, 0.0) + float(values.sum()) for name, values in sums.items()}
        step = float(np.median(slots.turn))
        self._block = 1 / step if step else 1.0
        served = (slots.backlog - slots.left)[slots.backlog > slots.left]
        if len(served):
            self.service += (0.15 if self.service else 1) * (float(served.mean()) - self.service)

    def _move_price(self, slots: Slots) -> None:
        near = np.exp(-0.5 * (slots.log_ratio**2 - (slots.log_ratio**2).min()))
        near /= near.sum()
        root = np.exp(0.5 * slots.log_ratio)
        backlog = float((near * (slots.left + slots.arrived) / root).sum())
        self._backlog += max(0.05, 1 / self.updates) * (backlog - self._backlog)
        if self.updates <= _FIRST_UPDATES:
            self.price = max(self._backlog, self._mean("arrived")) / 0.7
            return
        # Serving more or less than the mean arrivals is luck, or a queue still settling: allow for what it cost.
        worth = float(self.queue.at(np.array([self._backlog]), np.zeros(1))[1][0])
        spent = slots.power + worth * (self._mean("arrived") - slots.backlog + slots.left)
        excess = float((near * (spent - self._mean("inflow", "harvest") - self._margin * (1 / root - 1))).sum())
        self.price *= np.exp(max(0.03, 15 / (self.updates + 100)) * np.clip(excess / self._margin, -1, 1))
        # No price cures a policy that does not yet heed it.
        self.price = min(self.price, self._backlog / _LEAST_MARGIN)

    @property
    def _margin(self) -> float:
        return float(np.clip(self._backlog / self.price, _LEAST_MARGIN, 1.5))

    @property
    def _memory(self) -> float:
        return float(np.clip(self._mean("turn", "turn²"), 0, 0.9))

    @property
    def _weather(self) -> float:
        """The variance that the harvest gives the charge, for each slot."""
        return self._block * self._mean("surplus²") * (1 + self._memory) / (1 - self._memory)

    @property
    def _bursts(self) -> float:
        return self._mean("arrived²") - self._mean("arrived") ** 2

    def _plan_price(self, slots: Slots) -> None:
        if self._drought is None:
            self._drought = DroughtPrice(self.capacity)
            self.queue.widen()
        # Droughts turn on P₀, so the margin is read from what packets cost at dear prices, which save m·(1 − 1/v).
        supply, arrivals = max(self._mean("inflow", "harvest"), 0.01), self._mean("arrived")
        saving, served = np.maximum(1 - np.exp(-0.5 * slots.log_ratio), 0), (slots.backlog - slots.left) / arrivals
        self._savings = 0.9 * self._savings + [saving @ (supply * served - slots.power), saving**2 @ served]
        margin = float(np.clip(self._savings[0] / max(self._savings[1], 1e-30), _LEAST_MARGIN * supply, 0.95 * supply))
        self._per_packet = per_packet = (supply - margin) / arrivals
        demand = Demand(supply - margin, margin, 1 / (per_packet * self.price), per_packet**2 * max(self._bursts, 0))
        self._drought.count(slots.harvest)
        self._drought.refit(demand, self._block, self._memory)

    def _shape_price(self) -> None:
        margin, bursts = self._margin, self._bursts
        # A packet's energy, from the mean of a queue in heavy traffic.
        self._per_packet = per_packet = 2 * margin * self._backlog / max(bursts, 1e-30)
        variance = (self._weather + per_packet**2 * bursts) * _CAUTION
        empty = np.log1p(variance / (2 * margin**2 * per_packet * self.price))
        log_ratios = _LOG_RATIOS[max(empty, 1.0) >= _LOG_RATIOS]
        ratios, step = np.exp(log_ratios), _LOG_RATIOS[1] - _LOG_RATIOS[0]
        size = float(np.clip(2 * margin * self.capacity / variance, 0.5, 60))

        def depths(log_delta: float) -> np.ndarray:
            return np.cumsum(step * ratios / (np.exp(log_delta) + (1 - np.sqrt(ratios)) ** 2))

        depth = depths(optimize.brentq(lambda log_delta: depths(log_delta)[-1] - size, -20, 20)) / size
        # In debt, the price rises with the time that repaying takes.
        debt = max(np.exp(DEAREST) - ratios[-1], 1e-6) * margin * per_packet * self.price / self.capacity
        self._shares = np.append(-debt, 1 - depth[::-1])
        self._curve = np.append(DEAREST, log_ratios[::-1]).clip(CHEAPEST, DEAREST)
