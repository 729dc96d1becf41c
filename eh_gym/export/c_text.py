"""Numbers and tables as C."""

import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from eh_gym.solver.grids.axis import Axis
from eh_gym.solver.grids.blocks import Schedule
from eh_gym.solver.memory.gains import Reading
from eh_gym.support.errors import InputError

FIXED_POINT = 512.0  # Tables are 16-bit, in these parts of a unit: 0.1% of a water level.
Parts = tuple[list[str], dict[str, Any], list[str]]  # Templates, constants and tables.


class Interface(NamedTuple):
    """A kind of radio's part of a controller."""

    before: list[str]  # The templates that go before the agent's,
    after: list[str]  # and those that hold the public functions.
    constants: dict[str, float]
    words: dict[str, str]


def c_comment(value: object) -> str:
    """Return ASCII that can neither end a C comment, nor open one, nor form a trigraph."""
    text = str(value).encode("unicode_escape").decode()
    return text.replace("*", "\\x2a").replace("??", "?\\x3f")


def c_number(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    if not abs(value) < 3e38:
        raise InputError(f"this scenario needs the number {value:g}, which single precision cannot hold")
    return f"{float(value) if abs(value) > 1e-37 else 0.0:.8e}f"


def c_array(kind: str, name: str, values: Iterable[float]) -> str:
    body = textwrap.fill(
        ", ".join(map(c_number, values)), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"static const {kind} {name}[] = {{\n{body}\n}};"


def c_fixed(name: str, table: np.ndarray) -> str:
    return c_array("int16_t", name, np.clip(np.round(table.ravel() * FIXED_POINT), -32767, 32767).astype(int).tolist())


def c_axis(name: str, axis: Axis) -> str:
    fields = (axis.low, axis.high, axis.left, axis.right, axis.origin, axis.density, axis.size)
    return f"static const axis {name} = {{{', '.join(map(c_number, fields))}}};"


def c_schedule(name: str, schedule: Schedule) -> str:
    shape = (len(schedule.harvests), schedule.stages, schedule.tables[0].size, schedule.blind_below)
    return "\n".join(
        [
            c_fixed(f"{name}_VALUES", schedule.tables),
            c_array("float", f"{name}_HARVESTS", schedule.harvests.tolist()),
            f"static const schedule {name} = {{{name}_VALUES, {name}_HARVESTS, {', '.join(map(c_number, shape))}}};",
        ]
    )


def c_contexts(schedule: Schedule, charges: np.ndarray) -> tuple[dict[str, float], list[str]]:
    """Return the constants and the tables with which contexts.c finds its place."""
    constants = {"HEIGHT": len(charges), "LEVELS": len(schedule.harvests), "STAGES": schedule.stages}
    tables = [c_array("float", "CHARGES", charges.tolist()), c_array("float", "HARVESTS", schedule.harvests.tolist())]
    return constants | {"BLIND_BELOW": float(schedule.blind_below)}, tables


def c_reading(reading: Reading | None) -> tuple[dict[str, float], list[str]]:
    """Return the constants and the tables of reading.c."""
    reports, effective, edges = reading or ((), (), (0,))
    tables = {"SEEN_GAINS": reports, "PLANNED_GAINS": effective, "CELL_EDGES": edges}
    arrays = [c_array("float", name, map(float, values)) for name, values in tables.items() if len(values) > 1]
    return {"REPORTS": len(reports), "CELLS": len(edges)}, arrays
