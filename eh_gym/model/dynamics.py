"""One slot of the system. Every simulator and solver in the package goes through these functions.

    p  = min(asked, E/τ, peak)
    Q' = max(Q − τ·B·log(1 + ζ·p·g), 0) + arrived
    E' = min(max(r·(E − p·τ) + η·α·τ − idle·τ, 0), capacity)

With the defaults (r = η = 1, idle = 0, no peak) these are equations (2) to (5) of Zhang and Lau.
"""

from typing import NamedTuple

from eh_gym.support.jit import inline
from eh_gym.support.simd import clip, exp, greater, lesser, log1p


class Link(NamedTuple):
    """A scenario's constants, as the kernels take them."""

    slot_duration: float  # τ, s
    slot_rate: float  # 1/τ
    bits_per_nat: float  # Bits served in a slot for each unit of ln(1 + SNR).
    nats_per_bit: float
    coding_gap: float  # ζ
    capacity: float  # J
    charge_efficiency: float  # η
    retention: float  # r, the share of the charge that survives a slot.
    idle_power: float  # W
    peak_power: float  # W
    empty_below: float  # J. A battery that transmission leaves under this counts as empty.


class Slot(NamedTuple):
    """What happened in a slot, and the state after it."""

    power: float  # W
    served: float  # bits
    overflow: float  # J
    backlog: float  # bits
    battery: float  # J
    empty: bool


@inline
def power_budget(link: Link, battery: float) -> float:
    """Return the most power, in watts, that the battery and the radio allow."""
    return lesser(battery * link.slot_rate, link.peak_power)


@inline
def charge(link: Link, battery: float, power: float, harvest: float) -> float:
    """Return the joules that the battery would hold after the slot, were it without bottom or top."""
    left = greater(battery - power * link.slot_duration, 0.0)
    return link.retention * left + (link.charge_efficiency * harvest - link.idle_power) * link.slot_duration


@inline
def run_slot(
    link: Link, asked: float, gain: float, backlog: float, battery: float, arrived: float, harvest: float
) -> Slot:
    """Play one slot. ``asked`` and ``harvest`` are in watts, and ``arrived`` in bits."""
    power = clip(asked, 0.0, power_budget(link, battery))
    served = lesser(link.bits_per_nat * log1p(link.coding_gap * gain * power), backlog)
    level = greater(charge(link, battery, power, harvest), 0.0)
    stored = lesser(level, link.capacity)
    empty = battery - power * link.slot_duration < link.empty_below
    return Slot(power, served, level - stored, backlog - served + arrived, stored, empty)


@inline
def noise_floor(link: Link, gain: float) -> float:
    """Return 1/(ζ·g), the water level in watts below which this channel gets no power."""
    return 1.0 / greater(link.coding_gap * gain, 1e-150)


@inline
def emptying_power(link: Link, gain: float, backlog: float) -> float:
    """Return the power that sends the whole backlog in this slot. Any more is wasted."""
    return (exp(lesser(backlog * link.nats_per_bit, 100.0)) - 1.0) * noise_floor(link, gain)


@inline
def fill_without_waste(link: Link, level: float, gain: float, backlog: float) -> float:
    """Return min((level − 1/(ζ·g))⁺, the power that empties the queue)."""
    return clip(level - noise_floor(link, gain), 0.0, emptying_power(link, gain, backlog))
