"""Stamped samples put on a regular grid, with the gaps filled.

A gap is filled by the first of these rules that applies:

1. If on most days that time of day is blank or zero, it is night: 0.
2. A gap of up to an hour is bridged by a straight line.
3. Otherwise the value is interpolated between the same time on the nearest days that have it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eh_gym.support.errors import InputError
from eh_gym.traces.stamps import DAY_S
from eh_gym.traces.table import MAX_ROWS

_YEAR_S, _HOUR_S = 365.25 * DAY_S, 3600
_FILLS = (6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999)  # Of either sign. The short ones could be real light.
_SENTINELS = (*_FILLS, *(-fill for fill in (*_FILLS, 99, 99.9, 99.99, 999, 999.9, 999.99)))


class Timeline(NamedTuple):
    place: np.ndarray  # Of each row, on the grid.
    step_s: float
    start_s: float  # The stamp of place 0, in standard time.


def drop_sentinels(values: np.ndarray, notes: list[str]) -> np.ndarray:
    marked = np.isin(values, _SENTINELS) | (np.abs(values) > 1e15)
    if marked.any():
        notes.append(f"{marked.sum():,} values such as {values[marked][0]:g} mark missing data")
    if negative := np.count_nonzero(values[~marked] < 0):
        notes.append(f"{negative:,} negative values are set to 0")
    return np.where(marked, np.nan, np.maximum(values, 0))


def timeline(seconds: np.ndarray, notes: list[str]) -> Timeline:
    """Place rows by the time between them, so that a typical year keeps the order of its rows."""
    gaps = np.diff(seconds)
    if np.median(gaps) < 0:
        backwards = timeline(seconds[::-1], notes)
        return backwards._replace(place=backwards.place[::-1])
    spacing = np.diff(np.unique(seconds))
    if not len(spacing):
        raise InputError("all its rows have the same time")
    step = float(np.quantile(spacing, 0.5, method="lower"))
    usual = min((1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, DAY_S), key=lambda each: abs(each - step))
    step = float(usual) if abs(usual - step) < 0.03 * usual else step

    odd = np.flatnonzero(np.abs(gaps - step) > 0.1 * step)
    before, after = (pd.to_datetime(seconds[odd + shift], unit="s") for shift in (0, 1))
    years = np.round(gaps[odd] / _YEAR_S)
    joins = (years != 0) & (np.abs(gaps[odd] - years * _YEAR_S) < 3 * DAY_S) & (step <= DAY_S)
    leap_day = (before.month * 100 + before.day >= 228) & (after.month * 100 + after.day <= 301) & before.is_leap_year
    skipped = leap_day & (gaps[odd] == step + DAY_S)
    small_hours = (
        (before.hour <= 3) & (step <= _HOUR_S) & (after.day_of_week == 6) & np.isin(after.month, (3, 4, 9, 10, 11))
    )
    saving = small_hours & (np.abs(np.abs(gaps[odd] - step) - _HOUR_S) <= 2)
    start = seconds[0]
    if len(odd) > len(seconds) / 3:  # Shuffled rows: such patterns would be chance.
        joins = skipped = saving = np.zeros(len(odd), bool)
    if joins.any():
        notes.append("it is a typical year whose months come from different years, and is kept in the file's order")
    if saving.any():
        notes.append("the clock changes for daylight saving, and is put back on standard time")
        start -= _HOUR_S * (gaps[odd[saving][0]] < step)
    within_day = gaps[odd[joins]] % DAY_S
    gaps[odd[joins]] = np.where(within_day == 0, step, within_day)
    gaps[odd[skipped | saving]] = step
    elapsed = np.append(0, np.cumsum(gaps))
    span = np.ptp(elapsed) / step
    if span > MAX_ROWS or span > 20 * len(seconds):
        stray = pd.to_datetime(seconds[np.abs(gaps).argmax() + np.array([0, 1])], unit="s")
        raise InputError(
            f"at a step of {step:g} s it is nearly all gaps, or too long: it jumps from {stray[0]} to {stray[1]}"
        )
    return Timeline(np.round((elapsed - elapsed.min()) / step).astype(np.int64), step, start + elapsed.min())


def on_grid(line: Timeline, values: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the regular series, and which of its samples were filled."""
    known, size = ~np.isnan(values), int(line.place.max()) + 1
    if not known.any():
        raise InputError("the column has no values")
    counts = np.bincount(line.place[known], minlength=size)
    if repeats := int(counts.sum() - np.count_nonzero(counts)):
        notes.append(f"{repeats:,} rows share a time with another, and are averaged with it")
    missing = counts == 0
    series = np.bincount(line.place[known], values[known], size) / np.maximum(counts, 1)
    if missing.any():
        dark = _fill(series, missing, line.step_s)
        notes.append(f"{missing.sum():,} samples are missing: {dark:,} are night, and the rest are interpolated")
    return series, missing


def _fill(series: np.ndarray, missing: np.ndarray, step_s: float) -> int:
    """Fill ``series`` in place, and return how many of the gaps were taken as night."""
    present, holes = np.flatnonzero(~missing), np.flatnonzero(missing)
    series[holes] = np.interp(holes, present, series[present])
    if step_s >= DAY_S / 2:
        return 0
    day, time = np.divmod(np.round(np.arange(len(series)) * step_s).astype(np.int64), DAY_S)
    slot = (time / max(step_s, 1)).astype(np.int64)
    working = (np.bincount(day, ~missing) > 0)[day]  # A day with no data at all says nothing about the night.
    days = np.bincount(slot, working)
    night = (np.bincount(slot, ~missing & (series > 0)) < days / 2)[slot[holes]]
    after = np.searchsorted(present, holes)
    length = np.append(present, len(series))[after] - np.append(-1, present)[after] - 1
    short = length * step_s <= _HOUR_S
    night &= ~short | (days[slot[holes]] > 2)  # Two days are too few to call a brief gap night.
    long = holes[~short & ~night]
    if len(long):
        key = slot * 4 * (day[-1] + 1) + day  # Sorted by this, each time of day runs through its days.
        order = present[np.argsort(key[present])]
        place = np.searchsorted(key[order], key[long])
        earlier, later = order[np.maximum(place - 1, 0)], order[np.minimum(place, len(order) - 1)]
        weights = [
            (slot[side] == slot[long]) / np.maximum(np.abs(day[side] - day[long]), 1) for side in (earlier, later)
        ]
        series[long] = (weights[0] * series[earlier] + weights[1] * series[later]) / np.maximum(sum(weights), 1e-300)
    series[holes[night]] = 0
    return int(night.sum())
