"""The smallest battery that meets the targets, for each panel and controller, and the tilt that needs the least."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from eh_gym.agents.baselines import FIELD, FIRMWARE
from eh_gym.agents.priced_water_filling import PricedWaterFilling
from eh_gym.agents.registry import BASELINES
from eh_gym.evaluation.plan import MAX_SEED
from eh_gym.evaluation.simulation import available_cores
from eh_gym.model import Scenario
from eh_gym.model.dynamics import net_inflow
from eh_gym.model.recording import DAY_S
from eh_gym.reports.sizing import Size, Sizing
from eh_gym.solver import delay_lower_bound
from eh_gym.solver.grids.scales import Scales
from eh_gym.solver.queueing.demand import demand_curve
from eh_gym.studies.battery_search import Search, Targets
from eh_gym.support.errors import InputError, ScenarioWarning, positive, whole
from eh_gym.support.progress import task

_OURS = PricedWaterFilling.name
_TILT_STEPS = (20, 10, 5)  # Degrees.
_HEAD_START, _FINALISTS = 1.3, 2  # Baselines race with this many times our battery, and the best few are sized.


def _with_panel(scenario: Scenario, factor: float) -> Scenario:
    if scenario.panel_area is not None:
        return scenario.replace(panel_area=scenario.panel_area * factor)
    return scenario.replace(harvest_power=scenario.harvest_power * factor)


def _hopeless(scenario: Scenario, target: float) -> str | None:
    if obstacle := scenario.radio.obstacle(scenario.replace(battery_capacity=1e12)):
        return f"no size can meet the target: {obstacle}"
    bound = delay_lower_bound(scenario.replace(battery_capacity=1e12), with_battery=False)
    if bound == np.inf:
        return "no size can meet the target: the traffic is more than this panel can carry"
    return f"no size can meet the target: an endless battery gives at least {bound:.3g} s" if bound >= target else None


def _least_battery_tilt(scenario: Scenario, targets: Targets, seed: int) -> Search:
    """Return our search at the best tilt. At the battery that one tilt needs, the best is the one with most to
    spare.
    """
    searches: dict[float, Search] = {}

    def at(tilt: float) -> Search:
        return searches.setdefault(tilt, Search(_OURS, scenario.replace(panel_tilt=tilt), targets, seed))

    best = float(scenario.panel_tilt or 0)
    at(best).explore()
    for step in _TILT_STEPS:
        battery = at(best).estimate or at(best).largest
        tilts = [best, *(tilt for tilt in (best - step, best + step) if 0 <= tilt <= 90 and _sustains(scenario, tilt))]
        best = min(tilts, key=lambda tilt: at(tilt).load(battery))
        at(best).explore()
    return at(best)


def _sustains(scenario: Scenario, tilt: float) -> bool:
    try:
        return bool(scenario.replace(panel_tilt=tilt))
    except InputError:  # The idle draw takes all of that harvest.
        return False


def size(
    scenario: Scenario,
    target_delay: float,
    panels: Sequence[float] = (0.5, 1, 2, 4),
    seed: int = 0,
    target_outage: float | None = None,
    find_tilt: bool = False,
    voltage: float | None = None,
    autonomy_days: float = 3.0,
) -> Sizing:
    """Size the battery for each of ``panels``, which are multiples of the scenario's own.

    ``target_outage`` is in hours a year with an empty battery. ``find_tilt`` tilts each panel to need the least
    battery. ``voltage`` is for showing mAh and farads.
    """
    if scenario.objective != "delay":
        raise InputError("size is for a delay target: leave the objective at delay")
    if scenario.add_ons:
        raise InputError("size takes no add-ons, since its search leaves them out")
    voltage = getattr(scenario.radio, "voltage", None) if voltage is None else positive("voltage", voltage)
    positive("autonomy_days", autonomy_days)
    if target_outage is not None and not 0 <= target_outage < np.inf:
        raise InputError(f"target_outage must be hours a year, 0 or more, not {target_outage!r}")
    targets, seed = Targets(positive("target_delay", target_delay), target_outage), whole("seed", seed, 0, MAX_SEED)
    if not 0 < len(panels) <= 32:
        raise InputError(f"give from 1 to 32 panel sizes, not {len(panels)}")
    scenario = given = scenario.replace(weeks="all")
    if find_tilt:
        if scenario.panel_area is None:
            raise InputError("--find-tilt needs a harvest_file of light and a panel_area")
        start = abs(scenario.trace().latitude or 0) + 10 if scenario.panel_tilt is None else scenario.panel_tilt
        scenario = scenario.replace(panel_tilt=min(5 * round(start / 5), 90))
    rows: list[Size] = []
    factors = sorted({positive("a panel size", factor) for factor in panels})
    kinds = [kind.name for kind in (*FIRMWARE, *FIELD, *BASELINES) if not kind.refuses(scenario)]
    steps = len(kinds) + _FINALISTS + 3
    with warnings.catch_warnings(), task("Sizing", steps * len(factors)) as advance:
        warnings.simplefilter("ignore", ScenarioWarning)
        possible = []
        for factor in factors:
            if net_inflow(scenario, factor * scenario.harvest_power) <= 0:
                area = scenario.panel_area and scenario.panel_area * factor
                reason = "no size can meet the target: the idle draw takes the whole harvest"
                rows.append(Size(_OURS, scenario.harvest_power * factor, area, reason))
            elif hopeless := _hopeless(panel := _with_panel(scenario, factor), targets.delay_s):
                rows.append(Search(_OURS, panel, targets, seed).failure(hopeless))
            else:
                possible.append(panel)
        advance(steps * len(rows))
        first = _least_battery_tilt if find_tilt else partial(_explored, _OURS)
        ours = _in_parallel([partial(first, panel, targets, seed) for panel in possible], advance)
        for search in ours:
            rivals = _strongest(kinds, search, targets, seed, advance)
            day = _daily_load(search.scenario, targets.delay_s)
            own, best, *firmware = (each.confirm()._replace(daily_load_j=day) for each in (search, *rivals))
            if not rivals[0].estimate:
                best = best._replace(agent="any baseline")
            outdone = any((each.battery_j or np.inf) < (best.battery_j or np.inf) for each in firmware)
            rows += [own, *[best] * (not outdone), *firmware]
            advance(2)
    doubts = given.source.doubts
    rows.sort(key=lambda row: row.panel_area_m2 or row.harvest_power_w)
    return Sizing(given.to_dict(), targets.delay_s, seed, rows, target_outage, tuple(doubts), voltage, autonomy_days)


def _strongest(
    kinds: list[str], ours: Search, targets: Targets, seed: int, advance: Callable[[float], None]
) -> list[Search]:
    """Return the baseline that needs the least battery, and then the best firmware if that is another."""

    def raced(entrants: list[str], battery: float, advance: Callable[[float], None]) -> list[Search]:
        searches = [Search(kind, ours.scenario, targets, seed) for kind in entrants]
        loads = _in_parallel([partial(search.load, battery) for search in searches], advance)
        return [searches[index] for index in np.argsort(loads, kind="stable")]

    battery = min(_HEAD_START * (ours.estimate or np.inf), ours.largest)
    ranked = raced(kinds, battery, advance)
    firmware = [search for search in ranked if search.agent in {kind.name for kind in FIRMWARE}][:1]
    finalists = list(dict.fromkeys([*firmware, *ranked]))[:_FINALISTS]
    _in_parallel([search.explore for search in finalists], advance)
    best = min(finalists, key=lambda search: search.estimate or np.inf)
    if (far := best.estimate or ours.largest) > _HEAD_START * battery:  # So large a battery may suit another.
        for late in raced([search.agent for search in ranked if search not in finalists], far, lambda _: None)[:1]:
            if late.load(far) <= 1:
                late.explore()
                best = min(best, late, key=lambda search: search.estimate or np.inf)
    return [best, *(search for search in firmware if search is not best)]


def _daily_load(scenario: Scenario, delay_s: float) -> float:
    """Return the joules of a day at the least steady power that meets the delay: what a rule of thumb starts from."""
    demand = demand_curve(Scales(scenario.replace(battery_capacity=1e12)))
    return DAY_S * (scenario.idle_power + demand.power_for(delay_s * scenario.bit_rate))


def _explored(agent: str, scenario: Scenario, targets: Targets, seed: int) -> Search:
    search = Search(agent, scenario, targets, seed)
    search.explore()
    return search


def _in_parallel(jobs: Sequence[Callable[[], Any]], advance: Callable[[float], None]) -> list[Any]:
    pool, results = ThreadPoolExecutor(available_cores()), []
    try:
        for result in pool.map(lambda job: job(), jobs):
            results.append(result)
            advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return results
