"""A harvest file as a regular series."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from eh_gym.traces.reading import Decision

DAY_S = 86_400


class Air(NamedTuple):
    celsius: np.ndarray  # At each sample of the trace.
    column: str
    doubts: tuple[str, ...]  # They matter only where the temperature is used.


@dataclass(frozen=True, eq=False)
class Trace:
    """Light or power at a fixed step, with no gaps and nothing negative."""

    values: np.ndarray
    unit: str  # "W/m^2" or "W"
    step_s: float
    middles: np.ndarray  # Of each sample, in seconds since 1970 in local standard time. A typical year's jump about.
    filled: np.ndarray  # Whether each sample was missing.
    format: str
    column: str
    source_unit: str
    digest: str  # Of the file's bytes.
    dated: bool  # False for time counted from the start of a log.
    typical: bool  # Whether its months come from different years.
    level: bool  # Whether it is the whole light on a level plane.
    latitude: float | None
    longitude: float | None
    zone: float | None  # Hours from UTC to the standard time of ``middles``.
    direct: np.ndarray | None = None  # W/m², facing the sun.
    diffuse: np.ndarray | None = None
    notes: tuple[str, ...] = ()  # What was assumed or repaired.
    decisions: tuple[Decision, ...] = ()
    doubts: tuple[str, ...] = ()  # Why the reading may be wrong.
    air: Air | None = None

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def start_day(self) -> float:
        """The local time of day at the first sample's start, as a share of a day."""
        return float(round(self.middles[0] - self.step_s / 2, 3) % DAY_S / DAY_S)

    @cached_property
    def month(self) -> np.ndarray:
        """Of each sample, 1 to 12."""
        return (self.middles.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1).astype(np.int8)

    @property
    def year(self) -> np.ndarray:
        return self.middles.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64) + 1970

    @property
    def centre_hour(self) -> float | None:
        """The energy-weighted mean hour of the day, if the samples have one."""
        if not self.dated or self.step_s >= DAY_S or not self.mean:
            return None
        return float(self.values @ (self.middles % DAY_S) / self.values.sum() / 3600)


def time_of_day(hours: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(hours * 60) % 1440, 60))
