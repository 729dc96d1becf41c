"""Harvest files in, one tidy series out."""

from eh_gym.traces.trace import PACKAGED, Trace, read_trace

__all__ = ["PACKAGED", "Trace", "read_trace"]
