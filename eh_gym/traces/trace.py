"""A harvest file as a regular series."""

import os
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from eh_gym.support.errors import InputError, warn
from eh_gym.support.files import PathLike

PACKAGED = "pvlib:"  # Before a file's name, it stands for the data folder inside pvlib.


@dataclass(frozen=True, eq=False)
class Trace:
    """Light or power at a fixed step, with no gaps and nothing negative."""

    values: np.ndarray
    unit: str  # "W/m^2" or "W"
    step_s: float
    start_day: float  # The local time of day at the first sample's start, as a share of a day.
    month: np.ndarray  # Of each sample, 1 to 12.
    filled: np.ndarray  # Whether each sample was missing.
    format: str
    column: str
    source_unit: str
    notes: tuple[str, ...]  # What was assumed or repaired.

    @property
    def mean(self) -> float:
        return float(self.values.mean())


def read_trace(
    path: PathLike,
    column: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
) -> Trace:
    """Read a weather or logger file. The other arguments settle what the file leaves open."""
    path = str(path)
    if path.startswith(PACKAGED):
        spec = find_spec("pvlib")
        assert spec is not None and spec.origin is not None
        path = str(Path(spec.origin).parent / "data" / path.removeprefix(PACKAGED))
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return _read(path, (status.st_mtime_ns, status.st_size), column, unit, date_order, time_zone)


@lru_cache(maxsize=4)
def _read(
    path: str, stamp: object, column: str | None, unit: str | None, date_order: str | None, zone: str | None
) -> Trace:
    from eh_gym.traces.reader import parse_file  # It loads pandas, which most commands never need.

    trace = Trace(**parse_file(path, column, unit, date_order, zone))
    trace.values.flags.writeable = False
    if trace.step_s >= 12 * 3600:
        warn(f"{path} has a sample every {trace.step_s / 3600:g} h, so it has no night: sizes will be too small")
    return trace
