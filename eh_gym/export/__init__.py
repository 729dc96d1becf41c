"""Agents as C, for a microcontroller."""

from eh_gym.export.c_source import to_c

__all__ = ["to_c"]
