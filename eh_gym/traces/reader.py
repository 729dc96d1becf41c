"""The steps from a file to a trace."""

import os
import warnings
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from eh_gym.support.errors import InputError
from eh_gym.traces.columns import choose_column, column_unit
from eh_gym.traces.formats import Format, detect, site_clock
from eh_gym.traces.numbers import parse_numbers
from eh_gym.traces.regular import drop_sentinels, on_grid, timeline
from eh_gym.traces.stamps import DAY_S, Stamps, parse_stamps, time_columns
from eh_gym.traces.table import parse_table, read_text
from eh_gym.traces.units import LUMENS_PER_WATT, Unit, find_unit, named_unit

_BRIGHTEST = 2000.0  # W/m². Sunlight above the atmosphere is 1,361, and cloud edges add to it only briefly.


class _Column(NamedTuple):
    name: str
    stamps: Stamps
    values: np.ndarray
    unit: Unit


def parse_file(path: str, column: str | None, unit: str | None, order: str | None, zone: str | None) -> dict[str, Any]:
    """Return the fields of a ``Trace``."""
    if order not in (None, "dmy", "mdy"):
        raise InputError(f"the date order must be dmy or mdy, not {order!r}")
    given_unit, given_offset = named_unit(unit) if unit else None, _offset_hours(zone) if zone else None
    text = read_text(path)
    head, notes = text[:8000], list[str]()
    kind = detect(head)
    try:
        found = _with_pvlib(kind, text, os.path.abspath(path), given_unit) if not (column or order) else None
        found = found or _from_table(kind, text, column, given_unit, order, notes)
        line = timeline(found.stamps.seconds, notes)
        watts = drop_sentinels(found.values, notes) * found.unit.to_watts(line.step_s)
        if found.unit.per_area:
            watts = _drop_impossible(watts, found.unit, notes)
        values, filled = on_grid(line, watts, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    start = line.start_s - line.step_s * found.stamps.ending
    header_utc, site_offset = site_clock(kind, head)
    if (found.stamps.utc or header_utc) and line.step_s < DAY_S:
        offset = site_offset if given_offset is None else given_offset
        start += 3600 * (offset or 0)
        moved = (
            "and the site is unknown: pass --time-zone for local times" if offset is None else f"moved by {offset:+g} h"
        )
        notes.append(f"its times are UTC, {moved}")
    if found.unit.text.lower().endswith(("lux", "lx")):
        notes.append(f"lux are taken as daylight, {LUMENS_PER_WATT:g} lm/W; lamps give a half to a third of that power")
    months = (found.stamps.seconds - line.step_s * found.stamps.ending).astype("datetime64[s]").astype("datetime64[M]")
    month = np.zeros(len(values), np.int8)
    month[line.place] = months.astype(np.int64) % 12 + 1
    return {
        "values": values,
        "unit": "W/m^2" if found.unit.per_area else "W",
        "step_s": line.step_s,
        "start_day": float(start % DAY_S / DAY_S),
        "month": month[np.maximum.accumulate(np.arange(len(month)) * (month > 0))],
        "filled": filled,
        "format": kind.name,
        "column": found.name,
        "source_unit": found.unit.text,
        "notes": tuple(notes),
    }


def _with_pvlib(kind: Format, text: str, path: str, unit: Unit | None) -> _Column | None:
    """Read a file as its publisher wrote it. One that a spreadsheet has been through is left to the table reader."""
    if kind.reader is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            series = kind.reader(text, path)
        values, index = series.to_numpy(float), series.index.tz_localize(None)
    except Exception:  # The readers expect a pristine file, and fail in many ways on any other.
        return None
    unit = unit or find_unit(kind.unit or str(series.name))
    if (
        unit is None
        or len(values) < 2
        or index.hasnans
        or np.isnan(values).any()
        or text.count("\n") > len(values) + 40
    ):
        return None
    seconds = ((index - pd.Timestamp(0)) / pd.Timedelta(seconds=1)).to_numpy(float)
    return _Column(str(series.name), Stamps(seconds, kind.utc, kind.ending), values, unit)


def _from_table(
    kind: Format, text: str, column: str | None, unit: Unit | None, order: str | None, notes: list[str]
) -> _Column:
    table = parse_table(text, kind.names)
    roles = time_columns(table)
    index = choose_column(table, kind, set(roles.values()), column)
    unit = unit or column_unit(table, kind, index, notes)
    frame = table.columns([*roles.values(), index])
    frame = frame[frame[table.anchor] != ""]
    stamps = parse_stamps(table, frame, roles, order)
    dated = np.abs(stamps.seconds) < 9e9
    if dated.sum() < max(2, 0.8 * len(dated) - 20):
        example = " ".join(frame[~dated].iloc[0][list(roles.values())]) if not dated.all() else ""
        raise InputError(f"it has under two rows of data, or times such as {example!r} that cannot be read")
    if skipped := np.count_nonzero(~dated):
        notes.append(f"{skipped:,} rows have no readable time, and are skipped")
    values = parse_numbers(frame[index][dated], table.delimiter, unit.text)
    return _Column(table.names[index], stamps._replace(seconds=stamps.seconds[dated]), values, unit)


def _drop_impossible(watts: np.ndarray, unit: Unit, notes: list[str]) -> np.ndarray:
    impossible = watts > _BRIGHTEST
    if impossible.mean() > 0.05:
        raise InputError(
            f"read as {unit.text} it reaches {np.nanmax(watts):,.0f} W/m^2, more than the sun: check --unit"
        )
    if impossible.any():
        notes.append(f"{impossible.sum():,} values over {_BRIGHTEST:,.0f} W/m^2 are taken as missing")
    return np.where(impossible, np.nan, watts)


def _offset_hours(zone: str) -> float:
    """Return a zone's standard offset from UTC, given as hours or by its IANA name."""
    try:
        hours = float(zone)
    except ValueError:
        try:
            offsets = [datetime(2020, month, 1, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7)]
            hours = min(offset.total_seconds() for offset in offsets if offset is not None) / 3600
        except (KeyError, ValueError, OSError):
            hours = np.nan
    if not abs(hours) <= 14:
        raise InputError(f"unknown time zone {zone!r}: give hours from UTC, such as -3, or a name such as Europe/Rome")
    return hours
