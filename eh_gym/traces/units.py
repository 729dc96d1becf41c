"""Units of light and power, as loggers spell them, converted to W/m² or W."""

import re
from typing import NamedTuple

from eh_gym.support.errors import InputError

LUMENS_PER_WATT = 120.0  # Daylight. Lamps give two to three times as many lux for a watt.
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "m": 1e-3, "M": 1e6, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_UNIT = re.compile(
    r"(?<![a-z])(?P<prefix>[kmuµμ]?)(?P<base>w[- ]?hr?|watts?|w|j|lux|lx)"
    r"(?P<area>[ _]*(?:/|per)?[ _.·*]*(?P<centi>c?)m[ _]*(?:\^|\*\*)?[-⁻]?[2²\ufffd])?"
    r"(?:[ _]*(?:/|per|an?)[ _]*(?P<period>day|d|hour|hr|h))?(?![a-z0-9/])",
    re.IGNORECASE,
)


class Unit(NamedTuple):
    text: str
    factor: float
    per_area: bool
    energy_per_step: bool

    def to_watts(self, step_s: float) -> float:
        return self.factor / step_s if self.energy_per_step else self.factor


def find_unit(label: str, per_area: bool = False) -> Unit | None:
    """Return the last unit named in ``label``. ``per_area`` is for sources that leave the m² out."""
    matches = list(_UNIT.finditer(label.replace("Â", "")))
    if not matches:
        return None
    match = matches[-1]
    base, prefix = match["base"].lower(), match["prefix"]
    if prefix in ("m", "M") and label in (label.lower(), label.upper()) and label != "MW":
        prefix = "M" if base == "j" else "m"  # The case has been lost, and no harvester gives megawatts.
    factor = _PREFIXES[prefix if prefix in _PREFIXES else prefix.lower()] * (1e4 if match["centi"] else 1)
    if base in ("lux", "lx"):
        return Unit(match[0], factor / LUMENS_PER_WATT, True, False)
    energy = base == "j" or "h" in base
    factor *= 3600 if "h" in base else 1
    if energy and match["period"]:
        factor, energy = factor / (86_400 if match["period"].lower().startswith("d") else 3600), False
    return Unit(match[0], factor, per_area or bool(match["area"]), energy)


def named_unit(text: str) -> Unit:
    unit = find_unit(text)
    if unit is None or unit.text != text.strip():
        raise InputError(
            f"unknown unit {text!r}: use W, kW, mW, Wh, W/m^2, Wh/m^2, kJ/m^2, MJ/m^2/day, lux or the like"
        )
    return unit
