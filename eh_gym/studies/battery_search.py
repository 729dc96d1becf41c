"""The smallest battery that meets the targets, for one controller on one panel.

Batteries are tried by bisection on a cheap estimate. The answer is then checked with a full simulation on other
random numbers, and moved until that check passes.
"""

import calendar
from collections.abc import Callable
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from eh_gym.agents import Agent
from eh_gym.agents.base import CompiledAgent
from eh_gym.agents.registry import BUILT_IN
from eh_gym.agents.tuning import Tuned
from eh_gym.evaluation.plan import Plan, settling_slots
from eh_gym.evaluation.simulation import simulate
from eh_gym.evaluation.statistics import diverges, interval, run_scores
from eh_gym.evaluation.whole_record import Course, estimate_course, every_slot
from eh_gym.loading.make import make_agent
from eh_gym.model import Scenario
from eh_gym.model.recording import DAY_S
from eh_gym.model.stream import seed_keys
from eh_gym.reports.sizing import Size
from eh_gym.reports.tables import with_unit

_RESOLUTION = 1.06  # Batteries within this ratio are not told apart.
_CHECKS, _RETUNINGS = 4, 4
_EMPTY_S = 60  # A day counts as one with an empty battery from this much.
_YEAR_H, _BRIEF_H = 365 * 24, 0.01  # An outage target of 0 allows for rounding, and no more.
_LONGEST_SETTLING = 500_000  # Slots. It bounds the batteries tried under a synthetic harvest.


class Targets(NamedTuple):
    delay_s: float
    outage_hours: float | None = None  # A year, with an empty battery.


class _Trial(NamedTuple):
    delays: np.ndarray  # Of pieces of the record, or of replications. Infinite if the queue diverged.
    outages: np.ndarray  # The same, in hours a year.
    agent: CompiledAgent
    dropped: np.ndarray  # The same, as shares of the arrivals.
    course: Course | None = None

    def loads(self, targets: Targets) -> np.ndarray:
        """Return each figure over its target, by (target, piece). A battery is enough if no row's mean is over 1."""
        if targets.outage_hours is None:
            return self.delays[None] / targets.delay_s
        return np.array([self.delays / targets.delay_s, (self.outages + _BRIEF_H) / (targets.outage_hours + _BRIEF_H)])

    def load(self, targets: Targets) -> float:
        return float(self.loads(targets).mean(axis=1).max())


def _narrowed(low: float, high: float, meets: Callable[[float], bool], ratio: float) -> float:
    """Return a battery that meets the targets, within ``ratio`` of one that does not, as ``low`` does not."""
    while high > ratio * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high


class Search:
    def __init__(self, agent: str, scenario: Scenario, targets: Targets, seed: int) -> None:
        self.agent = agent
        self.scenario = scenario
        self._targets = targets
        self._seed = seed
        self._tried: dict[float, _Trial] = {}
        recording, watts = scenario.recording(), scenario.harvest_power / (1 - scenario.discharge_cutoff)
        longest = recording.duration_s if recording else _LONGEST_SETTLING * scenario.slot_duration
        frame = 2 * scenario.radio.frame_power(scenario) / (1 - scenario.discharge_cutoff)
        self._smallest, self.largest = max(watts, frame) * scenario.slot_duration, watts * longest
        self._constants: dict[str, float] | None = None
        self._first = min(
            watts * (DAY_S / 3 if recording else 3 * scenario.block_slots * scenario.slot_duration), self.largest
        )
        self._first = max(self._first, self._smallest)
        self.estimate: float | None = None

    def _run(self, agent: CompiledAgent, slots: int, seed: int, threads: int | None) -> _Trial:
        scenario = agent.scenario
        periods = Plan.of(scenario, max(slots, 10 * settling_slots(scenario))).periods
        (record,) = simulate(scenario, [agent], seed_keys(seed, 32 if threads else 64), periods, threads=threads)
        each = run_scores(record, periods, scenario) + (np.inf if diverges(record, periods, scenario) else 0)
        empty, dropped = (
            sums[1:].sum(axis=0) / sum(periods[1:]) for sums in (record.totals.empty, record.totals.dropped)
        )
        return _Trial(each, empty * _YEAR_H, agent, dropped / scenario.slot_bits)

    def _of_course(self, agent: CompiledAgent, course: Course) -> _Trial:
        outages = course.by_piece(course.empty_s / course.seconds) * _YEAR_H
        return _Trial(course.by_piece(course.delay_s), outages, agent, course.by_piece(course.dropped), course)

    def _made(self, battery: float) -> Agent:
        """A baseline is tuned at the first battery tried, and keeps those constants until ``explore`` retunes it."""
        scenario, kind = self.scenario.replace(battery_capacity=battery), BUILT_IN[self.agent]
        if self._constants is not None and issubclass(kind, Tuned):
            return kind.with_constants(scenario, self._constants)
        agent = make_agent(self.agent, scenario)
        self._constants = agent.constants if isinstance(agent, Tuned) else None
        return agent

    def _rough(self, battery: float) -> _Trial:
        if battery not in self._tried:
            agent = self._made(battery)
            assert isinstance(agent, CompiledAgent)
            recorded = self.scenario.harvest_file is not None
            self._tried[battery] = (
                self._of_course(agent, estimate_course(agent, self._seed))
                if recorded
                else self._run(agent, 10**6, self._seed, 1)
            )
        return self._tried[battery]

    def _full(self, battery: float) -> _Trial:
        rough = self._rough(battery)
        if rough.course is None:
            return self._run(rough.agent, 3 * 10**6, self._seed + 1, None)
        return self._of_course(rough.agent, every_slot(rough.agent, rough.course, self._seed + 1))

    def load(self, battery: float) -> float:
        """Return an estimate of the greatest ratio of a figure to its target."""
        return self._rough(battery).load(self._targets)

    def _bisect(self, target: float) -> float | None:
        def meets(battery: float) -> bool:
            return self.load(battery) <= target

        low = high = self._first
        while not meets(high):
            if high >= self.largest:
                return None
            low, high = high, min(4 * high, self.largest)
        while meets(low):
            if low <= self._smallest:
                return low
            low, high = max(low / 4, self._smallest), low
        return _narrowed(low, high, meets, _RESOLUTION)

    def _meets_when_tuned(self, battery: float) -> bool:
        """Tune a baseline for this battery. If it meets the targets, keep its constants and find how small it can go.

        Constants that meet the delay by a hair at any size are passed over, since a check may fail them.
        """
        kept = (self._constants, self._tried)
        self._constants = None
        self._tried = {}
        delays = (self._rough(each).delays.mean() for each in (battery, min(2 * battery, self.largest)))
        if self.load(battery) > 1 or all(delay > 0.99 * self._targets.delay_s for delay in delays):
            self._constants, self._tried = kept
            return False
        self._first = battery
        self.estimate = self._bisect(1.0)
        return True

    def explore(self) -> None:
        """Set ``estimate``. A baseline starts from the battery that it was first tried with."""
        if not self._constants:
            self.estimate = self._bisect(1.0)
            return
        # Constants suit the battery that they were tuned for, so a baseline is tuned afresh for each size.
        failed, battery = 0.0, next(iter(self._tried))
        for ratio in chain((2, 2), repeat(4)):
            if self._meets_when_tuned(battery):
                break
            if battery >= self.largest:
                return
            failed, battery = battery, min(ratio * battery, self.largest)
        for _ in range(_RETUNINGS):
            assert self.estimate is not None
            smaller = float(np.sqrt(failed * self.estimate)) if failed else self.estimate / _RESOLUTION**2
            if not self._smallest <= smaller < self.estimate / _RESOLUTION**0.5:
                return
            failed = failed if self._meets_when_tuned(smaller) else smaller

    def _range(self, target: float, battery: float) -> tuple[float, float | None]:
        """Return a 95% range for the battery, by resampling the pieces or replications across all sizes tried."""
        for factor in (0.5, 2):
            self._rough(float(np.clip(factor * battery, self._smallest, self.largest)))
        sizes = np.array(sorted(self._tried))
        table = np.array([self._tried[size].loads(self._targets) for size in sizes]).clip(1e-300, 1e300)
        picks = np.random.default_rng(self._seed).integers(table.shape[2], size=(1000, table.shape[2]))
        curves = np.maximum.accumulate(
            np.log(np.array([rows[:, picks].mean(axis=2).max(axis=0) for rows in table[::-1]])), axis=0
        )
        found = [np.interp(np.log(target), curve, np.log(sizes[::-1]), left=700) for curve in curves.T]
        low, high = np.exp(np.quantile(found, [0.025, 0.975], method="nearest"))
        return min(float(low), battery), max(float(high), battery) if high < 1e300 else None

    def confirm(self) -> Size:
        """Return the smallest battery that passed a full simulation."""
        battery = self.estimate
        aim = 1.0
        checked = dict[float, _Trial]()
        while battery is not None and battery not in checked and len(checked) < _CHECKS:
            checked[battery] = trial = self._full(battery)
            # Aim off by the estimate's error at this size, and try again if that moves the answer.
            aim = self.load(battery) / min(trial.load(self._targets), 10)
            passed, retry = trial.load(self._targets) <= 1, self._bisect(aim)
            if passed and (retry is None or retry * _RESOLUTION**2 > battery):
                break
            battery = (
                retry if passed else min(max(retry or 4 * battery, battery * _RESOLUTION ** len(checked)), self.largest)
            )
        passing = [size for size, trial in checked.items() if trial.load(self._targets) <= 1]
        if not passing:
            largest = max(checked, default=self.largest)
            return self.failure(f"no battery up to {with_unit(largest / 3600, 'Wh')} meets the target")

        def passes(size: float) -> bool:
            checked[size] = self._full(size)
            return checked[size].load(self._targets) <= 1

        # A check that failed by a hair can send the estimate far too high.
        least = min(passing)
        failed = max((size for size in checked if size < least), default=least)
        battery = _narrowed(failed, least, passes, _RESOLUTION**3)
        trial = checked[battery]
        row = self.failure("")._replace(
            unmet=None, battery_j=battery, outage_hours_per_year=float(trial.outages.mean())
        )
        (low, high), (delay, half_width) = self._range(aim, battery), interval(trial.delays)
        row = row._replace(battery_low_j=low, battery_high_j=high, mean_delay_s=delay, ci95_s=half_width)
        if self.scenario.buffer_packets:
            row = row._replace(dropped_share=float(trial.dropped.mean()))
        row = row._replace(constants=self._constants or None)
        return row if trial.course is None else row._replace(**_by_the_calendar(trial.course, trial.agent.scenario))

    def failure(self, reason: str) -> Size:
        scenario = self.scenario
        return Size(self.agent, scenario.harvest_power, scenario.panel_area, reason, panel_tilt=scenario.panel_tilt)


def _by_the_calendar(course: Course, scenario: Scenario) -> dict[str, Any]:
    """Return a size's figures by day, month and year."""
    recording, trace = scenario.recorded(), scenario.trace()
    samples = course.samples(recording)

    def worst(labels: np.ndarray, least_s: float = 0) -> tuple[int, float, int]:
        """Return the label of most delay, among those that last long enough; that delay; and how many do."""
        kinds, index = np.unique(labels[samples], return_inverse=True)
        seconds = np.bincount(index, course.seconds)
        means = np.where(seconds >= least_s, np.bincount(index, course.delay_s * course.seconds) / seconds, -1)
        return int(kinds[means.argmax()]), float(means.max()), int((means >= 0).sum())

    day = (recording.start_day + (samples + 0.5) * recording.step_s / DAY_S).astype(int)
    firsts, cutoff = np.flatnonzero(np.diff(day, prepend=-1)), scenario.discharge_cutoff
    charge = cutoff + (1 - cutoff) * course.start.battery / scenario.usable_capacity
    empty = np.add.reduceat(course.empty_s, firsts) >= _EMPTY_S
    least = np.where(empty, cutoff, np.minimum.reduceat(charge, firsts))
    (month, month_delay, _), (year, year_delay, years) = worst(trace.month), worst(trace.year, 90 * DAY_S)
    several = years > 1 and not trace.typical and recording.duration_s > 500 * DAY_S
    return {
        "worst_month": calendar.month_name[month] if trace.dated else None,
        "worst_month_delay_s": month_delay if trace.dated else None,
        "worst_year": year if several else None,
        "worst_year_delay_s": year_delay if several else None,
        "full_days_share": float(np.logical_or.reduceat(course.full, firsts).mean()),
        "empty_days_share": float(empty.mean()),
        "daily_charge": {
            "month": trace.month[samples[firsts]].tolist(),
            "year": trace.year[samples[firsts]].tolist() if several else None,
            "least": least.round(3).tolist(),
            "most": np.maximum.reduceat(np.where(course.full, 1, charge), firsts).round(3).tolist(),
        },
    }
